"""What a study needs in order to run on Windows, as far as any machine can check it."""

import pickle
import sqlite3
import subprocess
import sys
import threading
from contextlib import closing
from pathlib import PurePosixPath, PureWindowsPath

import pytest

import dgplace
from dgplace.results.store import sqlite_uri
from dgplace.runners.studies.crew import deaf_to_ctrl_c
from dgplace.runners.studies.jobs import Job

WORKER = """
import os
from dgplace.runners.studies import worker
worker.outcome_of = lambda job: (job.version, os.read(0, 1))
worker.serve()
"""


def test_a_worker_leaves_standard_input_free_while_it_waits_for_jobs():
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen([sys.executable, "-c", WORKER], **pipes) as worker:
        pickle.dump(Job("first", dgplace.load_case("das12"), {}), worker.stdin)
        worker.stdin.flush()
        timer = threading.Timer(60, worker.kill)  # a read of the study's pipe would never end
        timer.start()
        try:
            assert pickle.load(worker.stdout) == ("first", b"")
        finally:
            timer.cancel()


def test_on_windows_a_worker_gets_a_process_group_of_its_own():
    flag = getattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 0x00000200)  # as in WinBase.h
    assert deaf_to_ctrl_c("win32") == {"creationflags": flag}


@pytest.mark.parametrize(
    ("path", "uri"),
    [
        (PureWindowsPath(r"\\server\share\a b.sqlite"), "file:////server/share/a%20b.sqlite"),
        (PureWindowsPath(r"C:\runs\50%#1.sqlite"), "file:///C:/runs/50%25%231.sqlite"),
        (PurePosixPath("/runs/why?.sqlite"), "file:///runs/why%3F.sqlite"),
    ],
)
def test_a_stores_address_names_no_host(path, uri):
    assert sqlite_uri(path) == uri
    with closing(sqlite3.connect(f"{uri}?mode=memory", uri=True)) as database:
        assert database.execute("SELECT 1").fetchone() == (1,)
