"""Reads a balanced OpenDSS circuit through the real engine, which is given only its definitions."""

import json
import re
import subprocess
import sys
from importlib.util import find_spec
from pathlib import Path

from dgplace.cases.readers.draft import Draft
from dgplace.cases.readers.opendss.circuit import fill_draft
from dgplace.cases.readers.opendss.script import Script
from dgplace.cases.readers.reading import Reading
from dgplace.errors import InputError, missing_extra

_MOST_SECONDS = 600


def is_opendss(text: str) -> bool:
    pattern = r"""(?im)^[ \t]*(new[ \t]+(object *= *)?["']?[a-z]+\.|(redirect|compile)[ \t]+)\S"""
    return re.search(pattern, text) is not None


def read_opendss(text: str, path: Path, _reading: Reading) -> Draft:
    if find_spec("opendssdirect") is None:
        raise missing_extra(f"{path} is an OpenDSS circuit, and reading one", "opendss")
    draft = Draft(str(path))
    script = Script(draft)
    script.read(text, path)
    script.finish()
    # In a process of its own, since the engine keeps global state and can crash on a bad file.
    engine = [sys.executable, "-B", "-P", str(Path(__file__).with_name("engine.py"))]
    try:
        ended = subprocess.run(
            engine,
            input=json.dumps([command for command, _ in script.commands]),
            capture_output=True,
            text=True,
            timeout=_MOST_SECONDS,
            check=True,
        )
        answer = json.loads(ended.stdout.splitlines()[-1])
    except (subprocess.SubprocessError, ValueError, IndexError):
        raise InputError(
            f"{path}: the OpenDSS engine crashed on this circuit, or took over {_MOST_SECONDS} s."
        ) from None
    if "error" in answer:
        place = path if answer["command"] is None else script.commands[answer["command"]][1]
        raise InputError(f"{place}: OpenDSS says: {' '.join(answer['error'].split())}")
    fill_draft(draft, answer, script.places)
    return draft
