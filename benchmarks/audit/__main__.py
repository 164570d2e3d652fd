"""Runs a part of the audit. Exits with 1 if a claim is false."""

import argparse
import sys

from benchmarks import audit
from benchmarks.audit.problems import FAMILIES


def seeds(text: str) -> range:
    first, _, last = text.partition("-")
    return range(int(first), int(last or first) + 1)


def main() -> bool:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.audit", description=__doc__)
    parser.add_argument("families", nargs="+", choices=FAMILIES)
    parser.add_argument(
        "--seeds", type=seeds, help="such as 7 or 0-49; by default, the audit's own"
    )
    parser.add_argument("--workers", type=int, help="by default, one a core")
    asked = parser.parse_args()
    chosen = [problem for problem in audit.EVERY_PROBLEM if problem[0] in asked.families]
    if asked.seeds:
        chosen = [(family, seed) for seed in asked.seeds for family in asked.families]
    return not audit.run(chosen, asked.workers)


if __name__ == "__main__":
    sys.exit(main())
