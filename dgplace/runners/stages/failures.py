"""What is recorded of an error that ends one piece of work, but not the run."""

import logging
import traceback
from typing import NamedTuple

from dgplace.errors import DgplaceError, cause_of

BUG = "This is a bug in dgplace: please report it, with the feeder"


class Failure(NamedTuple):
    cause: str
    traceback: str | None = None  # unless dgplace raised the error on purpose


def failure_of(
    error: Exception, work: str, *, users: bool, deliberate: type[Exception] = DgplaceError
) -> Failure:
    """`users` says whose code the work is. A bug of dgplace's own is logged as well."""
    if not users and isinstance(error, deliberate):
        return Failure(cause_of(error))
    trace = "".join(traceback.format_exception(error))
    if users:
        return Failure(cause_of(error), trace)
    logging.getLogger("dgplace").error("%s failed. %s.", work, BUG, exc_info=error)
    return Failure(f"{cause_of(error)}. {BUG}", trace)
