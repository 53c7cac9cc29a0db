"""Computed values, shown to the reader and handed to a report."""

import html
import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from fepi.view.labels import number

MIME_TYPE = "application/vnd.fepi.values+json"


def record(**values: Any) -> None:
    """Show the values as a table, and put them in the JSON file of a report.

    JSON has no infinity and no NaN: these become the text "inf" or "-inf", and null.
    """
    from IPython.display import display

    plain = {name: _plain(value) for name, value in values.items()}
    shown = {name: _shown(value) for name, value in values.items()}
    rows = "".join(
        f"<tr><th>{escape(name)}</th><td style='text-align:left'>{escape(value)}</td></tr>"
        for name, value in shown.items()
    )
    display(
        {
            MIME_TYPE: plain,
            "text/html": f"<table>{rows}</table>",
            "text/plain": "\n".join(f"{name} = {value}" for name, value in shown.items()),
        },
        raw=True,
    )


def escape(label: object) -> str:
    """A user's text for HTML. Each dollar gets an element of its own, so that MathJax finds no pair."""
    safe = html.escape(str(label))
    return safe.replace("$", "<span>$</span>").replace("\\", "<span>\\</span>")


def _plain(value: Any) -> Any:
    if isinstance(value, Mapping):
        return {str(key): _plain(item) for key, item in value.items()}
    if hasattr(value, "__array__"):
        value = np.asarray(value).tolist()
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    if isinstance(value, complex):
        return {"real": _plain(value.real), "imag": _plain(value.imag)} if value.imag else _plain(value.real)
    if isinstance(value, float) and not math.isfinite(value):
        return None if math.isnan(value) else str(value)
    return value if value is None or isinstance(value, bool | int | float) else str(value)


def _shown(value: Any) -> str:
    if isinstance(value, Mapping):
        return ", ".join(f"{key}: {_inner(item)}" for key, item in value.items())
    if hasattr(value, "__array__"):
        value = np.asarray(value).tolist()
    if isinstance(value, list | tuple):
        return f"[{', '.join(map(_inner, value))}]"
    return number(value, 5)


def _inner(value: Any) -> str:
    return f"({_shown(value)})" if isinstance(value, Mapping) else _shown(value)
