"""Checks on single numbers that a user passes in."""

from __future__ import annotations

import math
from numbers import Real

import numpy as np

from fepi.errors import InputError


def number(value: object, what: str) -> float:
    """`value` as a finite float. `what` names it in the message."""
    if getattr(value, "ndim", None) == 0:
        value = np.asarray(value).item()
    if isinstance(value, bool) or not isinstance(value, Real):
        raise InputError(f"{what} must be a number, not {short(value)}.")
    try:
        result = float(value)
    except OverflowError:
        result = math.inf
    if not math.isfinite(result):
        raise InputError(f"{what} is {'NaN' if math.isnan(result) else 'infinite'}. Give a finite number.")
    return result


def whole_number(value: object, what: str, least: int) -> int:
    """`value` as an int. A slider or a report may give it as a float."""
    result = number(value, what)
    if result < least or not result.is_integer():
        raise InputError(f"{what} must be a whole number of at least {least}, not {result:g}.")
    return int(result)


def short(value: object) -> str:
    """A value, for a message."""
    text = repr(value)
    return text if len(text) <= 40 else f"a {type(value).__name__}"
