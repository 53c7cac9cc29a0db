"""The paper's closed forms: a second method beside fepi's general analysis, and a test of its formulas."""

import math
from collections.abc import Callable
from types import SimpleNamespace
from typing import Any

import numpy as np
from scipy.optimize import brentq

from fepi.model import Model


def critical_beta(model: Model) -> float:
    """β_c = μ(γ + μ + α)/Λ."""
    p = SimpleNamespace(**model.parameters)
    return p.mu * (p.gamma + p.mu + p.alpha) / p.Lambda


def endemic_state(model: Model) -> tuple[float, float, float]:
    """S* = (γ + μ + α)/β, with I* and R* from the two linear balances that remain."""
    p = SimpleNamespace(**model.parameters)
    leaving = p.gamma + p.mu + p.alpha
    susceptible = leaving / p.beta
    infected = (p.Lambda - p.mu * susceptible) / (leaving - p.gamma * p.nu / (p.mu + p.nu))
    return susceptible, infected, p.gamma * infected / (p.mu + p.nu)


def polynomials(model: Model, z: Any, eigenvalue: float = 0.0) -> tuple[Any, Any]:
    """P1 and P2 of the characteristic equation P1 + P2 exp(-λτ) = 0 (Eq. 13), in z = λ^q."""
    p = SimpleNamespace(**model.parameters)
    susceptible, infected, _ = endemic_state(model)
    a = z + p.mu - p.d1 * eigenvalue
    b = z + p.gamma + p.mu + p.alpha - p.d2 * eigenvalue
    c = z + p.mu + p.nu
    return a * b * c, p.beta * (c * (infected * b - susceptible * a) - infected * p.gamma * p.nu)


def critical_delay(model: Model, eigenvalue: float = 0.0) -> tuple[float, float]:
    """τ_c and ω_c, from |P1| = |P2| at λ = iω (Eqs 15 and 16)."""
    order = model.parameters["q"]
    return _first_crossing(model, eigenvalue, lambda omega: (1j * omega) ** order)


def printed_critical_delay(model: Model) -> float:
    """The formula after Eq. 16 as it stands, with its term +2π/ω."""
    delay, frequency = critical_delay(model)
    return (math.acos(math.cos(delay * frequency)) + 2 * math.pi) / frequency


def euler_critical_delay(model: Model, step: float) -> float:
    """τ_c of the forward Euler scheme at order 1, in which (exp(λh) - 1)/h takes the place of λ."""
    return _first_crossing(model, 0.0, lambda omega: np.expm1(1j * omega * step) / step)[0]


def _first_crossing(model: Model, eigenvalue: float, derivative: Callable[[Any], Any]) -> tuple[float, float]:
    def ratio(omega: Any) -> Any:
        first, second = polynomials(model, derivative(omega), eigenvalue)
        return -second / first  # equals exp(iωτ) at a crossing

    omegas = np.geomspace(1e-7, 3, 4000)
    changes = np.flatnonzero(np.diff(abs(ratio(omegas)) > 1))
    roots = [brentq(lambda w: abs(ratio(w)) - 1, omegas[i], omegas[i + 1], xtol=1e-15) for i in changes]
    return min(((float(np.angle(ratio(w)) % math.tau / w), w) for w in roots), default=(math.inf, math.nan))
