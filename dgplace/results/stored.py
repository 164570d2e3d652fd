"""Results as plain data, the same before and after a trip through JSON."""

import math
from collections.abc import Mapping
from dataclasses import fields, is_dataclass
from types import UnionType
from typing import Any, Self, TypeVar, get_args, get_origin, get_type_hints

from dgplace._wording import Worded, naming_options_as
from dgplace.errors import InputError

_Record = TypeVar("_Record")


class Stored(Worded):
    """A result with a named, versioned form. Later releases read every earlier version."""

    _format: tuple[str, int]

    def __init_subclass__(cls, format_name: str, version: int) -> None:
        cls._format = format_name, version

    def to_dict(self) -> dict[str, Any]:
        """Plain data that `json.dumps` takes, and that `from_dict` of any later release reads."""
        return {"format": self._format[0], "format_version": self._format[1], **_fields_of(self)}

    @classmethod
    def from_dict(cls, data: Mapping[str, Any]) -> Self:
        """The record that `to_dict` wrote, in this release or an earlier one."""
        name, version = cls._format
        if not isinstance(data, Mapping) or data.get("format") != name:
            raise InputError(f"this is not a stored {cls.__name__}: its 'format' is not '{name}'.")
        if data.get("format_version") not in range(1, version + 1):
            raise InputError(
                f"this result has format version {data.get('format_version')!r}, but this dgplace "
                f"reads up to version {version}. Upgrade dgplace."
            )
        try:
            with naming_options_as("flags"):  # which leaves its notes as they were stored
                return _built(cls, data)
        except (AttributeError, TypeError) as error:
            raise InputError(f"this stored result is damaged: {error}.") from None


def plain(value: Any) -> Any:
    if value is None or type(value) in (str, int, bool):  # most are, and the checks below are slow
        return value
    if isinstance(value, Stored):
        return value.to_dict()
    if is_dataclass(value):
        return _fields_of(value)
    if isinstance(value, Mapping):
        return {str(key): plain(item) for key, item in value.items()}
    if isinstance(value, tuple | list):
        return [plain(item) for item in value]
    if hasattr(value, "tolist"):  # NumPy's arrays and scalars
        return plain(value.tolist())
    if isinstance(value, float):
        return value if math.isfinite(value) else None
    return value if isinstance(value, str | int) else repr(value)


def _fields_of(record: Any) -> dict[str, Any]:
    return {field.name: plain(getattr(record, field.name)) for field in fields(record)}


def _built(kind: type[_Record], data: Mapping[str, Any]) -> _Record:
    """A field that an earlier release did not write takes its default."""
    hints = {name: hint for name, hint in get_type_hints(kind).items() if name in data}
    return kind(**{name: _restored(hint, data[name]) for name, hint in hints.items()})


def _restored(hint: Any, value: Any) -> Any:
    if value is None:
        return None
    if get_origin(hint) is UnionType:
        return _restored(get_args(hint)[0], value)
    if get_origin(hint) is tuple:
        return tuple(_restored(get_args(hint)[0], item) for item in value)
    if isinstance(hint, type) and issubclass(hint, Stored):
        return hint.from_dict(value)
    return _built(hint, value) if isinstance(hint, type) and is_dataclass(hint) else value
