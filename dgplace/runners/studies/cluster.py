"""The pool of a Dask cluster.

Each thread of a Dask worker hands its jobs to a process of its own. Pyomo and the swarm keep
global state, so two solves must not share a process.
"""

import contextlib
import logging
import pickle
import queue
import time
from collections.abc import Callable
from typing import Any

from dgplace._version import __version__
from dgplace.errors import DgplaceError, InputError, cause_of, missing_extra
from dgplace.runners.studies.crew import Crew
from dgplace.runners.studies.jobs import Job, Outcome

CREW = Crew()  # of the Dask worker that imports this module
_CONNECT_SECONDS = 10
_RECOUNT_SECONDS = 2.0


def _remote_function() -> Callable[..., tuple[str | None, Any]]:
    """Nested, so that Dask sends its code: it must run where dgplace is another or is missing."""

    def dgplace_job(wanted: str, job: bytes | None = None) -> tuple[str | None, Any]:
        try:
            from dgplace import __version__ as found
        except ImportError:
            return None, None
        if found != wanted:
            return found, None
        from dgplace.runners.studies.cluster import CREW

        if job is None:
            CREW.dismiss_idle()
            return found, None
        return found, tuple(CREW.run(pickle.loads(job)))

    return dgplace_job


class ClusterPool:
    def __init__(self, address: str) -> None:
        try:
            import distributed
        except ImportError:
            raise missing_extra("--scheduler", "cluster") from None
        self._address, self._remote = address, _remote_function()
        self._running: dict[str, Any] = {}
        self._finished: queue.SimpleQueue[str] = queue.SimpleQueue()
        self._size, self._recount = 0, 0.0
        try:
            self._client = distributed.Client(
                address, timeout=_CONNECT_SECONDS, set_as_default=False
            )
        except (OSError, ValueError, TypeError, RuntimeError) as error:
            raise InputError(
                f"cannot reach a Dask scheduler at {address}: {str(error).rstrip('.')}. Check the "
                "address, such as tcp://HOST:8786, and that 'dask scheduler' runs there."
            ) from None
        try:
            for worker, reply in self._greet_workers().items():
                if not isinstance(reply, Exception):  # a worker that is dying takes no jobs
                    _require_our_version(reply[0], f"the worker at {worker}")
        except BaseException:
            self._client.close()
            raise

    def _greet_workers(self) -> dict[str, Any]:
        """Each tells its version, and ends the processes that have no job."""
        return self._client.run(self._remote, __version__, on_error="return")

    def _lost(self) -> DgplaceError:
        return DgplaceError(
            f"lost the scheduler at {self._address}. The results so far are stored: run the "
            "study again to go on."
        )

    @property
    def size(self) -> int:
        if self._client.status != "running":
            raise self._lost()
        if time.monotonic() >= self._recount:  # workers come and go
            try:
                self._size = sum(self._client.nthreads().values())
            except OSError:
                raise self._lost() from None
            self._recount = time.monotonic() + _RECOUNT_SECONDS
        return self._size

    def submit(self, key: str, job: Job) -> None:
        if self._client.status != "running":
            raise self._lost()
        future = self._client.submit(self._remote, __version__, pickle.dumps(job), pure=False)
        self._running[key] = future
        future.add_done_callback(lambda _: self._finished.put(key))

    def take(self, seconds: float) -> tuple[str, Outcome] | None:
        try:
            key = self._finished.get(timeout=seconds)
        except queue.Empty:
            return None
        future = self._running[key]
        try:
            version, outcome = future.result(timeout=_CONNECT_SECONDS)
        except Exception as error:
            if future.cancelled() or self._client.status != "running":
                raise self._lost() from None
            if future.status != "error":  # its worker died with the result; Dask solves it again
                future.add_done_callback(lambda _: self._finished.put(key))
                return None
            version, outcome = __version__, Outcome(error=cause_of(error))
        del self._running[key]
        _require_our_version(version, "a worker that joined the cluster")
        return key, Outcome(*outcome)

    def close(self) -> None:
        if self._client.status == "running":
            with contextlib.suppress(OSError):
                self._greet_workers()
        # A client that is closed while it tries to reconnect logs a traceback.
        log = logging.getLogger("distributed.client")
        was_disabled, log.disabled = log.disabled, True
        try:
            self._client.close()
        finally:
            log.disabled = was_disabled


def _require_our_version(version: str | None, worker: str) -> None:
    if version != __version__:
        has = f"dgplace {version}" if version else "no dgplace"
        raise InputError(
            f"{worker} has {has}, but this is dgplace {__version__}. Install the same version "
            "there, and start that worker again."
        )
