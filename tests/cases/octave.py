"""Follows the advice that a message gives for MATLAB or Octave."""

import shutil
import subprocess
from pathlib import Path

import pytest

from tests.reference import case

needs_octave = pytest.mark.skipif(not shutil.which("octave-cli"), reason="needs GNU Octave")


def run_octave(commands, folder):
    root = Path(case("case9")).parent.parent
    paths = ", ".join(f"'{root / part}'" for part in ("lib", "mp-opt-model/lib", "mptest/lib"))
    program = ["octave-cli", "--norc", "--quiet", "--eval", f"addpath({paths}); {commands}"]
    ended = subprocess.run(program, cwd=folder, capture_output=True, text=True, timeout=120)
    assert ended.returncode == 0, ended.stderr


def follow(refusal, folder):
    run_octave(str(refusal.value).partition("MATLAB or Octave: ")[2], folder)
