"""Every table and column that pandapower defines: read, known not to matter, or refused."""

import re

from dgplace.cases.readers.draft import Draft
from dgplace.cases.readers.pandapower.net import Element, Net
from dgplace.errors import listing

KNOWN_FORMAT = (3, 3)  # the newest whose `runpp` the reader was compared with

_TAP = (
    "tap_side tap_neutral tap_pos tap_step_percent tap_step_degree tap_changer_type "
    "tap_phase_shifter tap_dependency_table tap_dependent_impedance id_characteristic_table"
)
_LIMITS = "min_p_mw max_p_mw min_q_mvar max_q_mvar reactive_capability_curve"
_PHASES = "bus scaling p_a_mw p_b_mw p_c_mw q_a_mvar q_b_mvar q_c_mvar"
_READ = {
    "bus": "vn_kv geo",
    "switch": "bus element et closed z_ohm",
    "line": "from_bus to_bus length_km r_ohm_per_km x_ohm_per_km c_nf_per_km g_us_per_km max_i_ka "
    "df parallel temperature_degree_celsius alpha",
    "trafo": "hv_bus lv_bus sn_mva vn_hv_kv vn_lv_kv vk_percent vkr_percent pfe_kw i0_percent "
    "shift_degree parallel df leakage_resistance_ratio_hv leakage_reactance_ratio_hv "
    f"{_TAP} {_TAP.replace('tap_', 'tap2_')}",
    "trafo3w": "hv_bus mv_bus lv_bus sn_hv_mva sn_mv_mva sn_lv_mva vn_hv_kv vn_mv_kv vn_lv_kv "
    "vk_hv_percent vk_mv_percent vk_lv_percent vkr_hv_percent vkr_mv_percent vkr_lv_percent pfe_kw "
    f"i0_percent shift_mv_degree shift_lv_degree tap_at_star_point loss_side {_TAP}",
    "impedance": "from_bus to_bus rft_pu xft_pu rtf_pu xtf_pu gf_pu bf_pu gt_pu bt_pu sn_mva",
    "ext_grid": "bus vm_pu va_degree slack_weight",
    "gen": f"bus p_mw vm_pu scaling slack slack_weight {_LIMITS}",
    "load": "bus p_mw q_mvar scaling const_z_percent const_i_percent const_z_p_percent "
    "const_i_p_percent const_z_q_percent const_i_q_percent",
    "sgen": f"bus p_mw q_mvar scaling {_LIMITS}",
    "storage": "bus p_mw q_mvar scaling",
    "motor": "bus pn_mech_mw loading_percent cos_phi efficiency_percent scaling",
    "asymmetric_load": _PHASES,
    "asymmetric_sgen": _PHASES,
    "ward": "bus ps_mw qs_mvar pz_mw qz_mvar",
    "shunt": "bus p_mw q_mvar vn_kv step step_dependency_table",
}
_IDLE_COLUMNS = re.compile(
    # Descriptions, among them those of SimBench and of the converters.
    r"name|type|std_type|zone|geo|coords|description|origin_\w+|terminal\w*|equipment|cim_\w+|"
    r"subnet|substation|voltLvl|profile|phys_type|p_disp_mw|autoTap\w*|oltc|"
    # Limits for optimal power flow, ranges for controllers, and sizes on name plates.
    r"(min|max)_\w+|controllable|tap2?_(min|max)|curve_style|id_q_capability\w+|slack_weight|"
    r"sn_([abc]_)?mva|vn_kv|in_ka|soc_percent|cos_phi\w*|efficiency_n_percent|\w+_characteristic|"
    r"id_characteristic_table|"
    # For short circuits and unbalanced load flow.
    r"s_sc_\w+|rx(_m..)?|x0x_m..|r0x0_m..|[rxcg]0_\w+_per_km|[rxgb][ft]+0_pu|vkr?0_\w+|mag0_\w+|"
    r"si0_hv_partial|vector_group|[rx]n_ohm|endtemp_degree|current_source|k|kappa|lrc_pu|xdss_pu|"
    r"rdss_(ohm|pu)|pg_percent|pt_percent|power_station_\w+|generator_type|"
    # For the load flow with line temperatures, which is refused as an option.
    r"tdpf|wind_\w+|conductor_outer_diameter_m|(air|reference)_temperature_degree_celsius|"
    r"solar_\w+|emissivity|r_theta_kelvin_per_mw|mc_joule_per_m_k"
)
_IDLE_TABLES = re.compile(
    r"_.*|res_.*|\w+_geodata|\w+_std_types|\w+_profiles|dtypes|measurement|\w+_cost|group|"
    r"protection|output_writer|\w*characteristic\w*|q_capability_curve_table|substation|loadcases"
)
_NOT_MODELLED = (
    "xward dcline svc ssc tcsc vsc vsc_stacked vsc_bipolar b2b_vsc bi_vsc bus_dc line_dc load_dc "
    "source_dc"
)
TAP_TABLE, GEODATA = "trafo_characteristic_table", "bus_geodata"


def is_read(table: str) -> bool:
    return table in _READ or table == TAP_TABLE


def is_idle(table: str) -> bool:
    return not is_read(table) and table != GEODATA and bool(_IDLE_TABLES.fullmatch(table))


def account_for_the_rest(net: Net, draft: Draft) -> None:
    """Users add tables and columns of their own, which `runpp` passes over. Those are named."""
    strange = []
    for table, rows in net.tables.items():
        live = [element for element in net.elements(table) if _may_be_in_service(element)]
        if table in _READ:
            filled = {c for row in rows.values() for c, value in row.items() if value is not None}
            strange += [
                f"{table}.{column}"
                for column in sorted(map(str, filled - {"in_service", *_READ[table].split()}))
                if not _IDLE_COLUMNS.fullmatch(column)
            ]
        elif table == "controller":
            draft.notes += [f"its {len(live)} controllers are not run"] * bool(live)
        elif table in _NOT_MODELLED.split() or any(map(_looks_like_an_element, live)):
            for element in live:
                draft.fault(
                    element.place,
                    f"dgplace has no model of a {table}. Replace it, or take it out of service",
                )
        elif live and table not in (TAP_TABLE, GEODATA):
            strange.append(f"the table {table}")
    version = str(net.parameters.get("format_version", ""))
    if strange and tuple(map(int, re.findall(r"\d{1,9}", version)[:2])) > KNOWN_FORMAT:
        draft.fault(
            f"format {version}",
            f"this is newer than dgplace knows, and may give a meaning to {listing(strange)}. "
            "Drop those from the net if they do not bear on the load flow",
        )
    elif strange:
        draft.notes.append(f"not used, as in pandapower's load flow: {listing(strange)}")


def _may_be_in_service(element: Element) -> bool:
    return element.values.get("in_service") not in (False,)


def _looks_like_an_element(element: Element) -> bool:
    return "in_service" in element.values and any("bus" in str(name) for name in element.values)
