"""Reads JSON, or JSON Lines with one record on each line."""

import json
import re
from collections import Counter
from pathlib import Path
from typing import Any

from dgplace.cases.readers.variables.document import Document
from dgplace.errors import InputError


def json_document(text: str, path: Path) -> Document | None:
    called_json = path.suffix.lower() == ".json" and "{" in text
    if not (called_json or re.match(r"\s*(\{|\[\s*[\[{])", text)):
        return None

    def without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
        if len(members := dict(pairs)) < len(pairs):
            key = Counter(key for key, _ in pairs).most_common(1)[0][0]
            raise InputError(f"{path} has the key {key!r} twice in one object. Keep one.")
        return members

    decoder = json.JSONDecoder(object_pairs_hook=without_repeats)
    next_value, values, at = re.compile(r"\S"), [], 0
    try:
        while found := next_value.search(text, at):
            value, at = decoder.raw_decode(text, found.start())
            values.append(value)
    except InputError:
        raise
    except json.JSONDecodeError as error:
        if "{" not in text:
            return None  # rows in brackets, which the reader of tables takes
        raise InputError(
            f"{path}, line {error.lineno}: this is not valid JSON ({error.msg})."
        ) from None
    except ValueError:
        raise InputError(f"{path} holds a number with thousands of digits.") from None
    except RecursionError:
        raise InputError(f"{path} is nested deeper than the limit of about 1,000 levels.") from None
    return Document(path, {"": values[0] if len(values) == 1 else values})
