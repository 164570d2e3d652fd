"""The options of `runpp` that a net carries in its `user_pf_options`."""

from dataclasses import dataclass, fields
from typing import Any

from dgplace._checks import is_finite
from dgplace.cases.readers.draft import Draft
from dgplace.cases.readers.pandapower.net import Net

# How the solution is reached. A stored `run_control` has no effect on `runpp`.
_IDLE = (
    "algorithm init init_vm_pu init_va_degree init_results max_iteration tolerance_mva numba "
    "lightsim2grid recycle check_connectivity v_debug delta delta_q copy_constraints_to_ppc "
    "only_v_results use_umfpack permc_spec run_control tdpf_delay_s tdpf_update_r_theta"
)
_CHOICES: dict[str, tuple[Any, ...]] = {
    "ac": (True,),
    "mode": ("pf",),
    "tdpf": (False,),
    "calculate_voltage_angles": (True, False, "auto"),
    "trafo_model": ("t", "pi"),
    "trafo_loading": ("current", "power"),
    "trafo3w_losses": ("hv", "mv", "lv", "star"),
}


@dataclass(frozen=True)
class Settings:
    """With the defaults of `runpp`."""

    calculate_voltage_angles: bool = True
    consider_line_temperature: bool = False
    distributed_slack: bool = False
    enforce_p_lims: bool = False
    enforce_q_lims: bool = False
    neglect_open_switch_branches: bool = False
    switch_rx_ratio: float = 2.0
    trafo_loading: str = "current"
    trafo_model: str = "t"
    trafo3w_losses: str = "hv"
    voltage_depend_loads: bool = True


def settings_of(net: Net, draft: Draft) -> Settings:
    defaults, chosen = {part.name: part.default for part in fields(Settings)}, {}
    for name, value in net.options.items():
        if name in _IDLE.split():
            continue
        if name == "switch_rx_ratio":
            understood = is_finite(value) and value >= 0
        else:
            understood = value in _CHOICES.get(name, (True, False) if name in defaults else ())
        if not understood:
            draft.fault(
                "user_pf_options",
                f"dgplace has no model of {name}={value!r}. Remove it from net.user_pf_options",
            )
        elif name in defaults and value != defaults[name]:
            chosen[name] = value
    if chosen:
        stated = ", ".join(f"{name}={value!r}" for name, value in chosen.items())
        draft.notes.append(f"from its user_pf_options: {stated}")
    if "trafo_loading" in chosen:
        draft.notes.append("a transformer's loading is still that of its current, not its power")
    return Settings(**chosen)
