"""Behaviour that only a new process shows."""

import json
import os
import platform
import shutil
import signal
import subprocess
import sys
import textwrap
import time

import psutil
import pytest

import dgplace
from tests.optional import needs_posix
from tests.reference import case

QUICK_COMPILING = {"NUMBA_OPT": "0"}


def python(code, folder, **environment):
    done = subprocess.run(
        [sys.executable, "-c", textwrap.dedent(code)],
        cwd=folder,
        env={**os.environ, **environment},
        capture_output=True,
        text=True,
        check=False,
    )
    assert done.returncode == 0, done.stderr
    return done


def heed_ctrl_c():
    """For `preexec_fn`: tests that run as a background job pass on an ignored SIGINT."""
    signal.signal(signal.SIGINT, signal.SIG_DFL)


def wait_until(condition):
    deadline = time.monotonic() + 180  # the kernels may need compiling
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.01)


def gone(process):
    try:
        return process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


def test_importing_and_solving_leave_the_process_as_it_was(tmp_path):
    code = """
        import logging, os, random, signal, warnings
        import numpy as np
        logging.basicConfig(level=logging.ERROR)

        def state():
            root = logging.getLogger()
            return (
                list(root.handlers), root.level, list(warnings.filters), random.getstate(),
                np.random.get_state()[1].tolist(), np.random.get_state()[2], os.getcwd(),
                os.environ.get("LOG_CFG"), signal.getsignal(signal.SIGINT), np.geterr(),
            )

        before = state()
        import dgplace
        dgplace.solve(dgplace.load_case("das12"), units=2)
        assert state() == before
    """
    assert python(code, tmp_path).stdout == ""
    assert list(tmp_path.iterdir()) == []


@pytest.mark.parametrize(
    ("arguments", "unused"),
    [
        (["--help"], {"numpy", "pyomo"}),
        (["cases"], {"numba", "pyomo"}),
        (["flow", "das12"], {"casadi", "pyomo", "pyswarms"}),
        (
            ["solve", "das12"],
            {"scipy.stats", "matplotlib", "dgplace.checker", "dgplace.cases.files"},
        ),
    ],
)
def test_commands_load_only_what_they_use(tmp_path, arguments, unused):
    code = f"""
        import atexit, sys
        atexit.register(lambda: print(*sys.modules))
        sys.argv[1:] = {arguments}
        from dgplace.commands.cli import main
        main()
    """
    assert not unused & set(python(code, tmp_path).stdout.splitlines()[-1].split())


def test_without_cyipopt_the_copy_inside_casadi_runs(tmp_path):
    code = """
        import sys
        sys.modules["cyipopt"] = None  # as if it were not installed
        import dgplace
        print(dgplace.solve("das12").solver)
        try:
            dgplace.solve("das12", solver="cyipopt")
        except dgplace.InputError as error:
            print(error)
    """
    used, *_, advice = python(code, tmp_path).stdout.splitlines()
    assert "inside CasADi" in used
    assert 'pip install "cyipopt' in advice


def test_compiling_is_announced_only_the_first_time(tmp_path):
    code = "import dgplace; dgplace.flow('das12')"
    settings = {"NUMBA_CACHE_DIR": str(tmp_path), **QUICK_COMPILING}
    first, second = (python(code, tmp_path, **settings) for _ in range(2))
    assert (first.stderr.count("Compiling"), second.stderr) == (1, "")


@needs_posix
def test_without_a_writable_cache_it_runs_and_names_the_way_out(tmp_path):
    ignored = shutil.ignore_patterns("__pycache__")
    copy = shutil.copytree(dgplace.__path__[0], tmp_path / "dgplace", ignore=ignored)
    for package in copy.rglob("__init__.py"):  # a file in the folder's place stops even root
        package.with_name("__pycache__").touch()
    nowhere = dict.fromkeys(["HOME", "XDG_CACHE_HOME", "NUMBA_CACHE_DIR"], os.devnull)
    code = "import dgplace; print(dgplace.flow('das12').loss_kw)"
    done = python(code, tmp_path, **nowhere, **QUICK_COMPILING)
    assert float(done.stdout) == pytest.approx(20.7138, abs=1e-4)
    assert "NUMBA_CACHE_DIR" in done.stderr


@needs_posix
def test_long_work_shows_progress_and_ctrl_c_prints_the_best_plan():
    command = [sys.executable, "-m", "dgplace", "solve", case("case141"), "--units", "14", "--json"]
    with subprocess.Popen(
        command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True, preexec_fn=heed_ctrl_c
    ) as process:
        assert any("proof: best" in line for line in process.stderr)
        process.send_signal(signal.SIGINT)
        result = json.loads(process.communicate()[0])
    assert (process.returncode, result["status"], result["stopped"]) == (
        0,
        "feasible",
        "interrupted",
    )
    assert result["lower_bound"] < result["loss_kw"] < result["base_loss_kw"]


# The command is held in a C function that keeps the interpreter's lock, and that no signal ends.
HELD_IN_COMPILED_CODE = """
import sys
from dgplace.budget import Budget
from dgplace.cases.readers.opendss.process import apart, engine_kept, prepare_apart
from dgplace.commands import cli, console

def held(_arguments):
    import itertools, time
    with engine_kept(), Budget().catching_ctrl_c():
        apart("", int)
        prepare_apart(time.sleep, 600)
        console.status("held")
        sum(itertools.repeat(0))

cli.run = held
cli.main()
"""


@pytest.mark.skipif(platform.libc_ver()[0] != "glibc", reason="elsewhere Python must see the first")
def test_in_compiled_code_progress_shows_and_a_second_ctrl_c_ends_every_process():
    command = [sys.executable, "-c", HELD_IN_COMPILED_CODE]
    with subprocess.Popen(
        command, stderr=subprocess.PIPE, text=True, preexec_fn=heed_ctrl_c
    ) as process:
        try:
            assert any(line.endswith(" s] held\n") for line in process.stderr)
            children = psutil.Process(process.pid).children()
            process.send_signal(signal.SIGINT)
            assert process.stderr.readline().endswith(" s] held\n")
            process.send_signal(signal.SIGINT)
            assert process.wait(60) == -signal.SIGINT
        finally:
            process.kill()
    assert len(children) == 2
    wait_until(lambda: all(map(gone, children)))
