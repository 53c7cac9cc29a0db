"""The paper's closed forms, typed from its text. They check the general analysis and take no part in it."""

from __future__ import annotations

import math
from types import SimpleNamespace

from fepi.model import Model


def thresholds(model: Model) -> dict[str, float]:
    """Theorem 2: at β = β* the bifurcation is backward if a > 0, that is if β11 < β1 < β12 (eqs 16 to 26).

    β11 and β12 are NaN if r3 < 1, when it is forward for every β1.
    """
    p = SimpleNamespace(**model.parameters)
    leave, recover = p.eta + p.d, p.gamma + p.d
    returning = p.mu * p.gamma / (p.mu + p.d)
    c2 = -p.Lambda * p.eta / (leave * p.d**2)
    c1 = p.eta * recover / (leave * p.d)
    c0 = recover / p.Lambda * (returning - recover)
    discriminant = c1**2 - 4 * c2 * c0
    root = math.sqrt(discriminant) if discriminant >= 0 else math.nan
    return {
        "beta*": (recover * leave * p.d - p.Lambda * p.beta1 * p.eta) / (p.Lambda * p.d),
        "a": 2 * (c2 * p.beta1**2 + c1 * p.beta1 + c0),
        "beta11": (c1 - root) / (-2 * c2),
        "beta12": (c1 + root) / (-2 * c2),
        "Delta2": discriminant,
        "r3": p.eta / (4 * leave) + returning / recover,
    }


def roots(model: Model, *, as_printed: bool = False) -> dict[str, float]:
    """R0, R1 and the values r1 > r2 of R0 at which the quadratic for I has a double root (eqs 5, 12 to 15).

    Eq. 15 multiplies by c = 1 - μγ/((γ + d)(μ + d)) where eq. 13 needs a division; `as_printed` keeps that.
    """
    p = SimpleNamespace(**model.parameters)
    recover = p.gamma + p.d
    unit = p.Lambda / (recover * (p.eta + p.d) * p.d)
    c = 1 - p.mu * p.gamma / (recover * (p.mu + p.d))
    r1 = (p.Lambda * p.beta - recover * p.d) * p.beta1 / (recover * c) * unit
    k2 = p.Lambda * p.beta * p.beta1 / recover * unit * (c if as_printed else 1 / c)
    square = k2**2 + k2 * (1 - r1)
    root = 2 * math.sqrt(square) if square >= 0 else math.nan
    r0 = (p.beta * p.d + p.beta1 * p.eta) * unit
    return {"R0": r0, "R1": r1, "r1": r1 - 2 * k2 + root, "r2": r1 - 2 * k2 - root}


def endemic_count(model: Model, *, as_printed: bool = False) -> int | None:
    """How many endemic equilibria there are, by Theorem 1 as printed or by its mended form.

    The printed theorem gives None outside its hypothesis R1 ≤ 1 + k2.
    """
    r = roots(model, as_printed=as_printed)
    if as_printed:
        return None if math.isnan(r["r2"]) else 2 * (r["R0"] < r["r2"]) + (r["R0"] == r["r2"])
    if r["R0"] > 1:
        return 1
    return 2 if r["R1"] > r["R0"] and not r["R0"] <= r["r1"] else 0
