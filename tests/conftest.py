import json
from typing import NamedTuple

import pytest
from hypothesis import settings

from dgplace.commands import cli

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")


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
