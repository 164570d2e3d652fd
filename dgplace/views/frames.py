"""Results as pandas tables. A column's name ends in its unit."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING, Any

from dgplace.errors import unknown
from dgplace.plan import Unit
from dgplace.results.flow import BranchFlow, BusFlow, FlowResult, PeriodFlow
from dgplace.results.study import Study
from dgplace.views.columns import Columns, attributes, frame, records_frame
from dgplace.views.text.compare import rows_with_best
from dgplace.views.text.study import study_records

if TYPE_CHECKING:
    from pandas import DataFrame

    from dgplace.results.compare import Comparison
    from dgplace.results.curve import Curve
    from dgplace.results.formulations import Experiments
    from dgplace.results.reproduce import Reproduction
    from dgplace.results.sites import SiteTable
    from dgplace.results.solve import Result

_SUFFIXES = {"kW": "kw", "MWh": "mwh", "a year": "per_year"}
_TABLES = ("units", "summary", "alternatives", "schedules", "steps")


def flow_frame(flow: FlowResult, table: str) -> DataFrame:
    kinds = {"buses": BusFlow, "branches": BranchFlow, "periods": PeriodFlow, "units": Unit}
    if table not in kinds:
        raise unknown("table", table, kinds)
    return records_frame(getattr(flow, table), kinds[table])


def result_frame(result: Result, table: str) -> DataFrame:
    unit = _SUFFIXES[result.objective_unit]
    of_a_plan = {**_plan("units"), f"objective_{unit}": _at("objective"), **attributes("loss_kw")}
    if table == "units":
        return records_frame(result.units, Unit)
    if table == "summary":
        return frame([result], {**attributes("case"), **_summary(unit), **_energies(result)})
    if table == "alternatives":
        return frame(result.alternatives, of_a_plan)
    if table == "steps":
        rest = attributes("feasible", "iterations", "error")
        return frame(result.steps, {**attributes("stage", "name"), **of_a_plan, **rest})
    if table == "schedules":
        rows = [
            {"period": period, "bus": schedule.bus, "p_kw": p, "q_kvar": q}
            for schedule in result.plan.schedules
            for period, (p, q) in enumerate(zip(schedule.p_kw, schedule.q_kvar, strict=True), 1)
        ]
        return frame(rows, {name: _at(name) for name in ("period", "bus", "p_kw", "q_kvar")})
    raise unknown("table", table, _TABLES)


def comparison_frame(comparison: Comparison) -> DataFrame:
    unit = _SUFFIXES[comparison.optimum.objective_unit]
    columns = {
        **attributes("method"),
        **_plan("units"),
        f"objective_{unit}": _at("objective"),
        **attributes("loss_kw"),
        "gap_percent": _at("gap_to_optimum", 100),
        "feasible": lambda row: row.objective is not None and not row.violations,
        f"resized_objective_{unit}": _at("polished_objective"),
        "resized_gap_percent": _at("polished_gap_to_optimum", 100),
        "loss_reduction_percent": _at("measures.loss_reduction", 100),
        "v_min_pu": _at("measures.v_min_pu"),
        "v_max_pu": _at("measures.v_max_pu"),
        **attributes("seconds", "error"),
    }
    if any(row.seeds for row in comparison.rows):
        columns |= {f"seeds_{name}": _at(f"seeds.{name}") for name in ("runs", "feasible_runs")}
        for name in ("mean", "worst", "standard_deviation"):
            columns[f"seeds_{name}_{unit}"] = _at(f"seeds.{name}")
    return frame(
        rows_with_best(comparison), {**columns, **_energies(comparison.optimum, "measures.")}
    )


def curve_frame(curve: Curve) -> DataFrame:
    unit = _SUFFIXES[curve.rows[0].result.objective_unit]
    columns = {**attributes("most_units"), f"saving_{unit}": _at("saving")}
    energies = _energies(curve.rows[0].result, "result.")
    return frame(curve.rows, {**columns, **_summary(unit, "result."), **energies})


def sites_frame(table: SiteTable) -> DataFrame:
    return frame(table.rows, site_columns(table))


def site_columns(table: SiteTable) -> Columns:
    unit = _SUFFIXES[table.objective_unit]
    return {
        **attributes("method", "bus", "p_kw", "q_kvar", "size_kva", "power_factor"),
        **{f"{name}_{unit}": _at(name) for name in ("objective", "saving")},
        **attributes("status"),
        "remarks": lambda row: "; ".join([*map(str, row.violations), *row.notes]),
    }


def experiments_frame(experiments: Experiments) -> DataFrame:
    unit = _SUFFIXES[experiments.optimum.objective_unit]
    plain = ("status", "termination", "variables", "constraints", "iterations", "loss_kw")
    columns = {
        **attributes("formulation", "solver", "start"),
        **_plan("result.units"),
        **{name: _at(f"result.{name}") for name in plain},
        f"objective_{unit}": _at("result.objective"),
        f"model_objective_{unit}": _at("result.model_objective"),
        "model_error_pu": _at("result.model_error"),
        **attributes("build_seconds"),
        "solve_seconds": _at("result.seconds"),
        **attributes("error"),
    }
    return frame(experiments.rows, columns)


def reproduction_frame(reproduction: Reproduction) -> DataFrame:
    """The rows differ in unit, so `quantity` names it."""
    plain = attributes(
        "method", "table", "label", "case", "quantity", "published", "recomputed",
        "published_plan", "optimum", "verdict", "explanation", "basis", "claim_holds",
    )  # fmt: skip
    columns: Columns = {
        **plain,
        "flags": lambda row: " ".join(row.flags),
        "seeds": lambda row: len(row.runs) or None,
        "worst_run": lambda row: max(row.runs, default=None),
    }
    return frame(reproduction.rows, columns)


def study_frame(study: Study) -> DataFrame:
    records = study_records(study)
    return frame(records, {name: _at(name) for name in next(iter(records), ())})


def _summary(unit: str, prefix: str = "") -> Columns:
    plain = ("loss_kw", "base_loss_kw", "v_min_pu", "v_max_pu")
    return {
        "status": _at(f"{prefix}status"),
        **_plan(f"{prefix}units"),
        **{f"{name}_{unit}": _at(prefix + name) for name in ("objective", "lower_bound")},
        "gap_percent": _at(f"{prefix}gap", 100),
        **{name: _at(prefix + name) for name in plain},
        "seconds": _at(f"{prefix}seconds.total"),
    }


def _energies(result: Result, prefix: str = "") -> Columns:
    names = ("energy_loss_mwh", "energy_loss_mvarh")
    return {name: _at(prefix + name) for name in names if result.base_energy_loss_mwh is not None}


def _plan(path: str) -> Columns:
    units = _at(path)
    return {
        "buses": lambda row: " ".join(unit.bus for unit in units(row) or ()),
        "total_kw": lambda row: float(sum(unit.p_kw for unit in units(row) or ())),
        "total_kvar": lambda row: float(sum(unit.q_kvar for unit in units(row) or ())),
    }


def _at(path: str, scale: float | None = None) -> Callable[[Any], Any]:
    """Reads along a dotted path, and gives None where any part of it is None."""

    def read(value: Any) -> Any:
        for name in path.split("."):
            value = value[name] if isinstance(value, dict) else getattr(value, name)
            if value is None:
                return None
        return value if scale is None else scale * value

    return read
