"""The layers of pyproject.toml hold, and every public name exists."""

import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import dgplace

ROOT = Path(__file__).parent.parent
LINT = "from importlinter.cli import lint_imports_command; lint_imports_command(['--no-cache'])"


def linted(folder):
    return subprocess.run([sys.executable, "-c", LINT], cwd=folder, capture_output=True, text=True)


def test_imports_keep_to_the_layers():
    ended = linted(ROOT)
    assert ended.returncode == 0, ended.stdout


@pytest.mark.parametrize(
    ("module", "line", "broken"),
    [
        ("plan.py", "def f():\n    import dgplace.runners.solve", "Imports run downwards"),
        ("runners/stages/methods.py", "from . import pipeline", "No circle within any package"),
        ("checker/claim.py", "from dgplace.network import tree", "shares only the feeder"),
    ],
)
def test_a_forbidden_import_is_seen(tmp_path, module, line, broken):
    shutil.copytree(ROOT / "dgplace", tmp_path / "dgplace", ignore=lambda *_: ["__pycache__"])
    shutil.copy(ROOT / "pyproject.toml", tmp_path)
    with (tmp_path / "dgplace" / module).open("a") as file:
        file.write(f"\n{line}\n")
    assert f"{broken} BROKEN" in linted(tmp_path).stdout


def test_every_public_name_exists():
    for name in dir(dgplace):
        value = getattr(dgplace, name)
        assert all(hasattr(value, member) for member in getattr(value, "__all__", ()))
