import json
import logging.handlers
from typing import NamedTuple

import pytest
from hypothesis import settings

from dgplace.cases.readers.opendss.process import engine_kept
from dgplace.commands import cli

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")


@pytest.fixture(scope="session", autouse=True)
def one_engine():
    """The tests share the process of OpenDSS, which takes long to start."""
    with engine_kept():
        yield


@pytest.fixture(autouse=True)
def stage_failures():
    """What dgplace logs as its own bugs. A test that expects one takes it out of this list."""
    handler, logger = logging.handlers.BufferingHandler(10**6), logging.getLogger("dgplace")
    logger.addHandler(handler)
    yield handler.buffer
    logger.removeHandler(handler)
    assert not [handler.format(record) for record in handler.buffer]


class Run(NamedTuple):
    status: int
    out: str
    err: str

    @property
    def json(self):
        return json.loads(self.out, parse_constant=pytest.fail)


@pytest.fixture
def run(capfd):
    """Runs the command line in this process, and captures what libraries print as well."""

    def invoke(*arguments):
        with pytest.raises(SystemExit) as ended:
            cli.run([str(argument) for argument in arguments])
        return Run(ended.value.code or 0, *capfd.readouterr())

    return invoke
