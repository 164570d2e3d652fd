"""The loss that pandapower finds, run for real."""


def pandapower_loss(net):
    import pandapower as pp  # not on every Python

    pp.runpp(net, tolerance_mva=1e-9, numba=False, max_iteration=50)
    return 1e3 * sum(net[f"res_{table}"].pl_mw.sum() for table in ("line", "trafo", "impedance"))
