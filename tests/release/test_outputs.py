"""Each released command still ends as it did, with every JSON key and column that it gave."""

import json
import shlex
import shutil
from functools import cache

import pytest

from tests.release import HERE, RELEASES
from tests.release.outputs import observed
from tests.release.snapshot import breaks, read

RECORDED = {release: read(release / "outputs.ini") for release in RELEASES}


@pytest.fixture(scope="module")
def copy_of(tmp_path_factory):
    """Shared, so that a study's second run finds the first one's results and starts no worker."""
    return cache(lambda release: shutil.copytree(release, tmp_path_factory.mktemp("run") / "files"))


@pytest.mark.parametrize(
    ("release", "command"),
    [
        pytest.param(release, command, id=f"{release.name}: {command}")
        for release in RELEASES
        for command in RECORDED[release]
    ],
)
def test_a_command_gives_all_that_it_gave(run, monkeypatch, copy_of, release, command):
    monkeypatch.chdir(copy_of(release))
    status, out, err = run(*shlex.split(command))
    today = observed(command, status, out)
    broken = breaks({command: RECORDED[release][command]}, {command: today})
    assert not broken, "\n".join([*broken, err])


def test_a_lost_key_and_a_changed_type_default_or_status_are_named(run):
    command = "solve das12 --method clustering --kind pq --option unit_kva=50 --json"
    data = run(*command.split()).json
    del data["seconds"]["nlp"]
    data["details"]["clusters"][0]["bus"] = 9
    data["options"] |= {"vmin": 0.95, "added": 1}
    today = observed(command, 1, json.dumps(data))
    assert breaks({"solve": RECORDED[HERE / "0.1.0"][command]}, {"solve": today}) == [
        "solve: exit: 0 is now 1",
        "solve: $.seconds: nlp is gone",
        "solve: $.details.clusters[]: bus:str is now bus:num",
        "solve: $.options: vmin:0.9 is now vmin:0.95",
    ]
