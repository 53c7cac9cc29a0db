"""The paper's own formulas, kept as a second method beside the general analysis."""

from __future__ import annotations

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike
from scipy.optimize import brentq

from fepi.errors import InputError
from fepi.model import Model
from fepi.papers.forced_sir.cases import period


def _rates(model: Model) -> tuple[float, float, float, float]:
    p = model.parameters
    return p["b1"], p["b2"], p["b3"], p["b4"] + p["b5"]


def hopf_points(model: Model) -> dict[str, list[float]]:
    """The values of b1, b2, b3 and b4 at which the trace of J is zero, the others held fixed."""
    b1, b2, b3, z = _rates(model)
    discriminant = z**2 - 8 * b2 * z
    sums = [z - 2 * b2 + sign * discriminant**0.5 for sign in (-1, 1)] if discriminant > 0 else []
    quintic = np.roots([b2, b2**2, -(b1**2) * b3, 2 * b1**2 * b2 * b3, 0, b1**4 * b3**2])
    points = {
        "b1": [z * (2 * b3 * each) ** 0.5 / (2 * b3) for each in sums],
        "b2": [((8 * b1**2 * b3 * z**3 + z**6) ** 0.5 - 2 * b1**2 * b3 - z**3) / (2 * z**2)],
        "b3": [each * z**2 / (2 * b1**2) for each in sums],
        "b4": (quintic[quintic.imag == 0].real - model.parameters["b5"]).tolist(),
    }
    return {name: sorted(value for value in values if value > 0) for name, values in points.items()}


def jacobian(model: Model) -> np.ndarray:
    """J at the unforced equilibrium."""
    b1, b2, b3, z = _rates(model)
    a21 = b3 * (b1 / z) ** 2 + b2
    a12 = -2 * b3 * b1**2 / (z * a21)
    return np.array([[-a21, a12], [a21, -a12 - z]])


def lyapunov(model: Model) -> float:
    """The first Lyapunov coefficient at a Hopf point, from β2 of the paper's multiple scales (eqs 7 to 10).

    The misprints are mended: N(U) is (-1, 1) times one term, and the second harmonic has frequency 2μ_c.
    """
    b1, _, b3, z = _rates(model)
    matrix = jacobian(model)
    (a11, a12), (a21, _) = matrix
    frequency = np.sqrt(np.linalg.det(matrix))
    v, adjoint = (1j * frequency - a11) / a12, (1j * frequency - a11) / a21
    n21, n22, signs = b3 * b1 / a21, 2 * b3 * b1 / z, np.array([-1, 1])
    p1, p2 = np.linalg.solve(-matrix, signs) * 2 * (n21 * abs(v) ** 2 + n22 * v.real)
    p3, p4 = np.linalg.solve(2j * frequency * np.eye(2) - matrix, signs) * (n21 * v**2 + n22 * v)
    n1 = (
        2 * n21 * (v * p2 + np.conj(v) * p4)
        + n22 * (p2 + p4 + v * p1 + np.conj(v) * p3)
        + b3 * (2 * abs(v) ** 2 + v**2)
    )
    beta2 = (adjoint - 1) * n1 / (1 + adjoint * v)
    return float(beta2.real / (frequency * (1 + abs(v) ** 2)))


def euler_threshold(model: Model, name: str, bracket: tuple[float, float], step: float = 0.1) -> float:
    """Where the scheme of eq. 19 starts to oscillate: |1 + hλ| = 1, which is trace J + h det J = 0."""

    def margin(value: float) -> float:
        matrix = jacobian(model.with_parameters(**{name: value}))
        return float(np.trace(matrix) + step * np.linalg.det(matrix))

    return float(brentq(margin, *bracket))


def comparison(model: Model, k2: ArrayLike, *, samples: int = 201) -> xr.DataArray:
    """T(t, k²) = min(T1, T2) of eq. 18, over one period of the forcing. Without forcing it is eq. 16.

    The Jacobian is taken at the paper's moving state (S*(t), I*), with the forced b2(t) in all four entries.
    """
    b1, b2, b3, z = _rates(model)
    gamma, d1, d2 = (model.parameters[name] for name in ("gamma", "d1", "d2"))
    omega = 2 * abs(model.parameters["mu_c"] - model.parameters["phi"])
    if not (b1 > 0 and b3 > 0 and z > 0 and b3 * (b1 / z) ** 2 + b2 * (1 - abs(gamma)) > 0):
        raise InputError("T is undefined: the paper's state S*(t) is not positive throughout the period.")
    t = xr.DataArray(np.linspace(0, period(model), samples), dims="t")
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
