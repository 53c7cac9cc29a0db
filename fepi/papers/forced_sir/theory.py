"""The paper's own formulas, kept as a second method beside the general analysis."""

from __future__ import annotations

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from fepi.errors import InputError
from fepi.model import Model


def _rates(model: Model) -> tuple[float, float, float, float]:
    p = model.parameters
    return p["b1"], p["b2"], p["b3"], p["b4"] + p["b5"]


def hopf_points(model: Model) -> dict[str, list[float]]:
    """The values of b1, b2, b3 and Z = b4 + b5 at which the Jacobian's trace is zero, the others held fixed."""
    b1, b2, b3, z = _rates(model)
    discriminant = z**2 - 8 * b2 * z
    sums = [z - 2 * b2 + sign * discriminant**0.5 for sign in (-1, 1)] if discriminant > 0 else []
    quintic = np.roots([b2, b2**2, -(b1**2) * b3, 2 * b1**2 * b2 * b3, 0, b1**4 * b3**2])
    points = {
        "b1": [z * (2 * b3 * each) ** 0.5 / (2 * b3) for each in sums],
        "b2": [((8 * b1**2 * b3 * z**3 + z**6) ** 0.5 - 2 * b1**2 * b3 - z**3) / (2 * z**2)],
        "b3": [each * z**2 / (2 * b1**2) for each in sums],
        "Z": quintic[quintic.imag == 0].real.tolist(),
    }
    return {name: sorted(value for value in values if value > 0) for name, values in points.items()}


def comparison(model: Model, k2: ArrayLike, *, samples: int = 201) -> xr.DataArray:
    """T(t, k²) = min(T1, T2) of eq. 18, over one period of the forcing. Without forcing it is eq. 16.

    The Jacobian is taken at the paper's moving state (S*(t), I*), with the forced b2(t) in all four entries.
    """
    b1, b2, b3, z = _rates(model)
    gamma, d1, d2 = (model.parameters[name] for name in ("gamma", "d1", "d2"))
    omega = 2 * abs(model.parameters["mu_c"] - model.parameters["phi"])
    if not (b1 > 0 and b3 > 0 and z > 0 and b3 * (b1 / z) ** 2 + b2 * (1 - abs(gamma)) > 0):
        raise InputError("T is undefined: the paper's state S*(t) is not positive throughout the period.")
    t = xr.DataArray(np.linspace(0, 2 * np.pi / (omega or 1), samples), dims="t")
    k = xr.DataArray(np.atleast_1d(np.asarray(k2, float)), dims="k2")

    j21 = b3 * (b1 / z) ** 2 + b2 * (1 + gamma * np.cos(omega * t))
    j12 = -2 * b3 * b1**2 / (z * j21)
    j11, j22 = -j21, -j12 - z
    dj21 = -b2 * gamma * omega * np.sin(omega * t)
    dj12 = -j12 * dj21 / j21
    dj11, dj22 = -dj21, -dj12
    determinant = (j11 - d1 * k) * (j22 - d2 * k) - j12 * j21
    first = determinant - dj11 + dj12 / j12 * (j11 - d1 * k)
    second = determinant - dj22 + dj21 / j21 * (j22 - d2 * k)
    return first.where(first < second, second).assign_coords(t=t, k2=k).rename("T")
