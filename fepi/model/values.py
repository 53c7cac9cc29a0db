"""Checks on the values that a model is given."""

from __future__ import annotations

from collections.abc import Mapping
from types import MappingProxyType
from typing import Any

import numpy as np

from fepi.checks import number, short
from fepi.errors import InputError


def parameter_value(name: str, value: Any) -> Any:
    """A float, or a read-only copy of values by node: an array, or a mapping from labels."""
    what = f"The parameter {name!r}"
    if isinstance(value, float) or not (isinstance(value, Mapping | list | tuple) or np.ndim(value)):
        return number(value, what)
    if hasattr(value, "to_series") and value.dims == ("node",):
        value = value.to_series()
    if hasattr(value, "items"):
        by_label = {label: number(entry, f"{what} at {label!r}") for label, entry in value.items()}
        if len(by_label) < len(value):
            raise InputError(f"{what} has the same label twice. Give one value for each node.")
        return MappingProxyType(by_label)
    try:
        array = np.array(value, dtype=float)
    except (TypeError, ValueError):
        raise InputError(f"{what} must be a number, or numbers by node, not {short(value)}.") from None
    if not np.isfinite(array).all():
        raise InputError(f"{what} holds NaN or infinity. Give a finite number for each node.")
    array.flags.writeable = False
    return array


def setting(value: object, what: str) -> float | str:
    """An order or a diffusion rate: a number, or the text of an expression."""
    return value if isinstance(value, str) else number(value, what)
