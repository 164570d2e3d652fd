"""The program of a worker process: jobs come pickled on standard input, and outcomes go back."""

import os
import pickle
import queue
import threading
from typing import BinaryIO

from dgplace._startup import import_pyomo_lazily
from dgplace._version import __version__
from dgplace.cases.readers.opendss.process import engine_kept
from dgplace.runners.solve import solve
from dgplace.runners.stages.failures import failure_of
from dgplace.runners.studies.jobs import Job, Outcome


def outcome_of(job: Job) -> Outcome:
    if job.version != __version__:
        return Outcome(error=f"the worker has dgplace {__version__}, not {job.version}")
    try:
        result = solve(job.feeder, **job.keywords)
    except Exception as error:
        return Outcome(error=failure_of(error, job.feeder.name, users=False).cause)
    if result.stopped == "interrupted":
        return Outcome(error="the worker was interrupted")
    return Outcome(result.to_dict())


def _listen(requests: BinaryIO, jobs: "queue.SimpleQueue[Job]") -> None:
    """The input ends when the study does, however it ends, and then no solve is worth finishing."""
    try:
        while True:
            jobs.put(pickle.load(requests))
    finally:
        os._exit(0)


def _taken_over(descriptor: int) -> int:
    """A private copy of a standard stream, whose place the null device takes."""
    private, nowhere = os.dup(descriptor), os.open(os.devnull, os.O_RDWR)
    os.dup2(nowhere, descriptor)
    os.close(nowhere)
    return private


@engine_kept()
def serve() -> None:
    # What a solver prints must not get among the replies. And on Windows, SciPy's libraries look
    # at standard input as they load, which waits for as long as a thread is reading it.
    requests, replies = os.fdopen(_taken_over(0), "rb"), os.fdopen(_taken_over(1), "wb")
    import_pyomo_lazily()
    jobs: queue.SimpleQueue[Job] = queue.SimpleQueue()
    threading.Thread(target=_listen, args=(requests, jobs), daemon=True).start()
    while True:
        pickle.dump(outcome_of(jobs.get()), replies)
        replies.flush()
