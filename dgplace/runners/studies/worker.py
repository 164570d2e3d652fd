"""The program of a worker process: jobs come pickled on standard input, and outcomes go back."""

import os
import pickle
import queue
import sys
import threading

from dgplace._startup import import_pyomo_lazily
from dgplace._version import __version__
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


def _listen(jobs: "queue.SimpleQueue[Job]") -> None:
    """The input ends when the study does, however it ends, and then no solve is worth finishing."""
    try:
        with open(sys.stdin.fileno(), "rb", closefd=False) as requests:
            while True:
                jobs.put(pickle.load(requests))
    finally:
        os._exit(0)


def serve() -> None:
    replies = open(os.dup(1), "wb")  # noqa: SIM115  (for the life of the process)
    with open(os.devnull, "wb") as nowhere:
        os.dup2(nowhere.fileno(), 1)  # what a solver prints must not get among the replies
    import_pyomo_lazily()
    jobs: queue.SimpleQueue[Job] = queue.SimpleQueue()
    threading.Thread(target=_listen, args=(jobs,), daemon=True).start()
    while True:
        pickle.dump(outcome_of(jobs.get()), replies)
        replies.flush()
