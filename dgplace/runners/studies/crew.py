"""Worker processes on this machine, each solving one job at a time.

They are plain subprocesses. A `multiprocessing` pool would run the caller's script again in each,
and break as a whole when one died.
"""

import contextlib
import os
import pickle
import subprocess
import sys
import threading
from typing import Any

from dgplace.cases.builtin import built_in_feeder
from dgplace.runners.studies.jobs import Job, Outcome

_PROGRAM = "from dgplace.runners.studies.worker import serve; serve()"
_ATTEMPTS = 3
_CREATE_NEW_PROCESS_GROUP = 0x200  # `subprocess` has the name only on Windows


def deaf_to_ctrl_c(platform: str) -> dict[str, Any]:
    """For `Popen`. Ctrl-C is for the study, which then ends its workers."""
    if platform == "win32":
        return {"creationflags": _CREATE_NEW_PROCESS_GROUP}
    return {"start_new_session": True}


class _Worker:
    def __init__(self) -> None:
        settings = dict.fromkeys(("DGPLACE_THREADS", "OPENBLAS_NUM_THREADS"), "1")
        settings["PYTHONPATH"] = os.pathsep.join(map(os.path.abspath, sys.path))
        self.rehearsed: set[str] = set()
        self.process = subprocess.Popen(
            [sys.executable, "-P", "-c", _PROGRAM],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            env={**os.environ, **settings},
            **deaf_to_ctrl_c(sys.platform),
        )

    def ask(self, job: Job) -> Outcome:
        assert self.process.stdin
        assert self.process.stdout
        pickle.dump(job, self.process.stdin)
        self.process.stdin.flush()
        return pickle.load(self.process.stdout)

    def end(self) -> int:
        self.process.kill()
        with contextlib.suppress(OSError):
            self.process.__exit__(None, None, None)  # closes the pipes
        return self.process.wait()


class Crew:
    """Has a worker for each thread that is in `run`, and keeps idle ones for the next job."""

    def __init__(self) -> None:
        self._idle: list[_Worker] = []
        self._busy: set[_Worker] = set()
        self._compiled: set[str] = set()
        self._closed = False
        self._roster, self._compiling = threading.Lock(), threading.Lock()

    def run(self, job: Job) -> Outcome:
        for _ in range(_ATTEMPTS):
            with self._roster:
                if self._closed:
                    return Outcome(error="the study was ended")
                worker = self._idle.pop() if self._idle else _Worker()
                self._busy.add(worker)
            try:
                self._rehearse(worker, job)
                outcome = worker.ask(job)
            except (EOFError, OSError, pickle.UnpicklingError):
                status = worker.end()
                self._release(worker, alive=False)
            else:
                self._release(worker, alive=True)
                return outcome
        how = f"signal {-status}" if status < 0 else f"exit status {status}"
        return Outcome(error=f"its worker process died {_ATTEMPTS} times, last with {how}")

    def _release(self, worker: _Worker, alive: bool) -> None:
        with self._roster:
            self._busy.remove(worker)
            if alive:
                self._idle.append(worker)

    def _rehearse(self, worker: _Worker, job: Job) -> None:
        """Solves a tiny problem of the job's sort, so that loading code is in no result's time.

        The first worker does so alone: if kernels need compiling, the rest find them in the cache.
        """
        method = job.keywords["method"]
        keywords = {"method": "pipeline" if method == "model" else method, "units": 2}
        if job.keywords.get("levels") or job.keywords.get("profile"):
            keywords["levels"] = "1:1,0.5:1"
        if (sort := repr(keywords)) in worker.rehearsed:
            return
        worker.rehearsed.add(sort)
        rehearsal = Job(job.version, built_in_feeder("das12"), keywords)
        if sort not in self._compiled:
            with self._compiling:
                if sort not in self._compiled:
                    worker.ask(rehearsal)
                    self._compiled.add(sort)
                    return
        worker.ask(rehearsal)

    def dismiss_idle(self) -> None:
        with self._roster:
            while self._idle:
                self._idle.pop().end()

    def close(self) -> None:
        """Makes every `run` return at once."""
        with self._roster:
            self._closed = True
            for worker in self._busy:
                worker.process.kill()
