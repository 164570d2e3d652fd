"""The loss that pandapower and OpenDSS find, run for real."""

import subprocess
import sys


def pandapower_loss(net):
    import pandapower as pp  # not on every Python

    pp.runpp(net, tolerance_mva=1e-9, numba=False, max_iteration=50)
    return 1e3 * sum(net[f"res_{table}"].pl_mw.sum() for table in ("line", "trafo", "impedance"))


def opendss_loss(path):
    code = (
        "import sys, opendssdirect as d; d.Text.Command(f'redirect \"{sys.argv[1]}\"'); assert "
        "d.Solution.Converged(); print(d.Circuit.Losses()[0] / 1e3)"
    )
    return float(subprocess.check_output([sys.executable, "-c", code, path], text=True))
