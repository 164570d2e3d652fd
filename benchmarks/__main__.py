"""Runs the benchmarks. Exits with 1 if an answer is wrong or a target is missed."""

import argparse
import sys

from benchmarks import against_scip, methods, slow_optima
from benchmarks.measure import machine

PARTS = {"scip": against_scip, "optima": slow_optima, "methods": methods}

parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
parser.add_argument("--only", action="append", choices=PARTS, help="run this part; may be repeated")
missed = []
print(machine())
for name in parser.parse_args().only or PARTS:
    print(f"\n== {name}: {PARTS[name].__doc__}\n", flush=True)
    if not PARTS[name].run():
        missed.append(name)
print(f"\nMissed: {', '.join(missed)}" if missed else "\nAll answers and targets hold.")
sys.exit(bool(missed))
