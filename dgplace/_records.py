"""Results as plain data, the same before and after a trip through JSON."""

from collections.abc import Mapping
from dataclasses import fields, is_dataclass
from typing import Any


def record(format_name: str, version: int, result: object) -> dict[str, Any]:
    return {"format": format_name, "format_version": version, **plain(result)}


def plain(value: object) -> Any:
    if is_dataclass(value):
        return {field.name: plain(getattr(value, field.name)) for field in fields(value)}
    if isinstance(value, Mapping):
        return {key: plain(item) for key, item in value.items()}
    if isinstance(value, tuple | list):
        return [plain(item) for item in value]
    return value
