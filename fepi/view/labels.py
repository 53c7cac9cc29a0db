"""Names and numbers as a reader sees them."""

import math
import numbers
import re
import unicodedata
from typing import Any

_GREEK = (
    "alpha beta gamma delta epsilon zeta eta theta iota kappa lambda mu nu xi pi rho sigma tau "
    "upsilon phi chi psi omega"
)
_SUBSCRIPTS = str.maketrans("0123456789", "₀₁₂₃₄₅₆₇₈₉")


def text(label: object) -> str:
    """A user's label for Matplotlib, which would otherwise read `$x$` as mathematics."""
    return str(label).replace("$", r"\$")


def breakdown(error: Exception) -> str:
    """Why a run stopped, for a reader who sees a figure and no exception."""
    return f"{str(error).removesuffix(' The run so far is in .partial.')} The figure shows the run so far."


def symbol(name: object) -> str:
    """A name as it is printed: `beta` is β, `Lambda` is Λ, `d1` is d₁ and `mu_c` is μ_c."""
    match = re.fullmatch(r"([^\W\d_]+)(?:_?([0-9]+)|(_\w+))?", str(name))
    if not match:
        return str(name)
    stem, digits, tail = match.groups("")
    if stem.lower() in _GREEK.split() and stem[1:].islower():
        case = "CAPITAL" if stem[0].isupper() else "SMALL"
        stem = unicodedata.lookup(f"GREEK {case} LETTER {stem.upper().replace('LAMBDA', 'LAMDA')}")
    return stem + digits.translate(_SUBSCRIPTS) + tail if len(stem) == 1 else str(name)


def number(value: Any, digits: int = 4) -> str:
    """A value in few digits. What is no number is given as its text."""
    if value is None:
        return "none"
    if isinstance(value, bool | numbers.Integral) or not isinstance(value, numbers.Complex):
        return str(value)
    real, imaginary = float(value.real), float(value.imag)
    if imaginary:
        return f"{number(real, digits)} {'+' if imaginary > 0 else '-'} {number(abs(imaginary), digits)}i"
    if math.isinf(real):
        return "∞" if real > 0 else "-∞"
    return f"{real:.0f}" if 10**digits <= abs(real) < 1e9 else f"{real + 0.0:.{digits}g}"
