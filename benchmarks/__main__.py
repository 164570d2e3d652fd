"""Runs the benchmarks. Exits with 1 if an answer is wrong or a target is missed."""

import argparse
import importlib
import sys

from benchmarks.measure import machine

PARTS = {
    "scip": "against_scip", "limits": "limits", "search": "search", "optima": "slow_optima",
    "placers": "other_placers", "methods": "methods", "flows": "load_flows", "growth": "growth",
    "reading": "reading", "studies": "studies", "circuits": "circuits", "first": "first_run",
    "gaps": "gaps", "certificates": "certificates", "clock": "clock",
    "groups": "groups_against_scip", "switches": "switches", "audit": "audit",
}  # fmt: skip


def main() -> bool:
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument(
        "--only", action="append", choices=PARTS, help="run this part; may be repeated"
    )
    missed = []
    print(machine())
    for name in parser.parse_args().only or PARTS:
        part = importlib.import_module(f"benchmarks.{PARTS[name]}")
        print(f"\n== {name}: {part.__doc__}\n", flush=True)
        if not part.run():
            missed.append(name)
    print(f"\nMissed: {', '.join(missed)}" if missed else "\nAll answers and targets hold.")
    return bool(missed)


if __name__ == "__main__":
    sys.exit(main())
