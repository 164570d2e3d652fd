"""Arithmetic on ranges, with every end rounded outwards.

A range is stored as minus its lower end, then its upper end. So both ends are rounded up, a sum of
ranges is the sum of their arrays, and reversing one negates it. An end that is NaN narrows nothing.
"""

from typing import Any

import numpy as np

from dgplace._arrays import Flags, Floats
from dgplace.checker.common import ROUNDING

_UNDERFLOW = 1e-100


def up(ends: Any) -> Any:
    """By more than 16 roundings of each end, and than an underflow. −∞ becomes NaN."""
    raised = np.abs(ends)
    raised *= 2 * ROUNDING
    raised += _UNDERFLOW
    raised += ends
    return raised


def times(factor: float, span: Floats) -> Floats:
    """With room for the rounding of a sum of a few such terms, like the next three."""
    if factor == 0:
        return np.zeros_like(span)
    scaled: Floats = up(factor * span if factor > 0 else -factor * span[::-1])
    return scaled


def product(one: Floats, other: Floats) -> Floats:
    like, unlike = one * other, one * other[::-1]
    negated, positive = np.maximum(unlike, -like), np.maximum(like, -unlike)
    ends: Floats = up(np.array([np.maximum(*negated), np.maximum(*positive)]))
    return ends


def squared(span: Floats) -> Floats:
    nearest = np.minimum(np.minimum(span[0], span[1]), 0.0)
    ends: Floats = up(np.array([-nearest * nearest, np.maximum(span[0], span[1]) ** 2]))
    return ends


def inverse(span: Floats) -> Floats:
    """Of a number that is known to be positive."""
    ends: Floats = up(np.stack([-1 / span[1], 1 / np.abs(np.minimum(span[0], 0.0))]))
    return ends


def with_the_square(span: Floats, square: Floats) -> Floats:
    """What is left of `span` if its square lies in `square`. That may fix its sign."""
    least = np.minimum(up(-np.sqrt(np.maximum(-square[0], 0.0))), 0.0)  # negated
    most = up(np.sqrt(np.maximum(square[1], 0.0)))
    return np.fmin(span, np.where(span < -least, least, most))


def narrow(span: Floats, to: Any) -> None:
    np.fmin(span, to, out=span)


def is_empty(spans: Floats) -> Flags:
    """By leaf, for an array with the ends on its first axis and the leaves on its last."""
    crossed: Flags = (-spans[0] > spans[1]).any(axis=tuple(range(spans.ndim - 2)))
    return crossed
