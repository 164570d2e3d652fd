"""Runs a script in a process of its own, since the engine can crash or hang on a bad file."""

import os
import pickle
import subprocess
import sys
from pathlib import Path

from dgplace.cases.readers.opendss.capture import state_after
from dgplace.cases.readers.opendss.state import State
from dgplace.errors import InputError

_MOST_SECONDS = 600
_PROGRAM = f"""
import pickle, sys
sys.path[:], text, path = pickle.load(sys.stdin.buffer)
sys.modules["pandas"] = None  # the engine's wrapper does without it, and starts in half the time
from {__name__} import answer
answer(text, path)
"""


def run_apart(text: str, path: Path) -> State:
    try:
        ended = subprocess.run(
            [sys.executable, "-B", "-P", "-c", _PROGRAM],
            input=pickle.dumps((sys.path, text, str(path))),
            capture_output=True,
            timeout=_MOST_SECONDS,
            check=False,
        )
    except subprocess.TimeoutExpired:
        raise InputError(f"{path}: OpenDSS took over {_MOST_SECONDS} s on this script.") from None
    try:
        found = pickle.loads(ended.stdout)
    except (pickle.UnpicklingError, EOFError):
        last_words = ended.stderr.decode(errors="replace").strip().rpartition("\n")[2]
        raise InputError(
            f"{path}: the OpenDSS engine crashed on this circuit. {last_words[:200]}".strip()
        ) from None
    if isinstance(found, InputError):
        raise found
    return found


def answer(text: str, path: str) -> None:
    with os.fdopen(os.dup(1), "wb") as parent:
        os.dup2(2, 1)  # so that nothing the engine prints gets into the answer
        try:
            pickle.dump(state_after(text, Path(path)), parent)
        except InputError as error:
            pickle.dump(error, parent)
