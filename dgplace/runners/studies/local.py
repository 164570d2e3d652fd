"""The pool of this machine's cores."""

import queue
from concurrent.futures import Future, ThreadPoolExecutor

from dgplace.runners.studies.crew import Crew
from dgplace.runners.studies.jobs import Job, Outcome


class LocalPool:
    def __init__(self, size: int) -> None:
        self.size = size
        self._crew, self._threads = Crew(), ThreadPoolExecutor(size, "dgplace-study")
        self._finished: queue.SimpleQueue[tuple[str, Future[Outcome]]] = queue.SimpleQueue()

    def submit(self, key: str, job: Job) -> None:
        future = self._threads.submit(self._crew.run, job)
        future.add_done_callback(lambda done: self._finished.put((key, done)))

    def take(self, seconds: float) -> tuple[str, Outcome] | None:
        try:
            key, future = self._finished.get(timeout=seconds)
        except queue.Empty:
            return None
        try:
            return key, future.result()
        except OSError as error:
            return key, Outcome(error=f"no worker process could be started: {error.strerror}")

    def close(self) -> None:
        self._crew.close()
        self._threads.shutdown(cancel_futures=True)
        self._crew.dismiss_idle()
