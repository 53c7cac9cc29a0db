"""How observations scatter about the prediction.

At a given `spread`, each -2 log L is a sum of squared residuals plus a constant, so one optimiser serves all.
"""

from __future__ import annotations

from abc import ABC, abstractmethod

import numpy as np
from scipy import optimize, special

from fepi.errors import InputError, suggestion
from fepi.study.fit.observations import Observations


class Likelihood(ABC):
    """`extra` counts the parameters of the scatter itself, and `reweights` says whether they move the fit."""

    name: str
    extra = 1
    reweights = False

    def __init__(self, seen: Observations) -> None:
        self.y = seen.values

    @abstractmethod
    def spread(self, mean: np.ndarray) -> float:
        """The most likely parameter of the scatter about this prediction."""

    @abstractmethod
    def residuals(self, mean: np.ndarray, spread: float) -> np.ndarray:
        """Deviance residuals: about standard normal if the model is right."""

    @abstractmethod
    def cost(self, mean: np.ndarray, spread: float) -> float:
        """-2 log L."""

    def cutoff(self, level: float, unknowns: int) -> float:
        """How far the cost may rise within a confidence interval.

        Where the spread is estimated this is the F test's bound, which is exact for a linear model and least
        squares. The χ² bound is its limit for many observations, and too tight for few.
        """
        if not self.extra:
            return float(special.chdtri(1, 1 - level))
        left = len(self.y) - unknowns
        return float(len(self.y) * np.log1p(special.fdtri(1, left, level) / left))


class LeastSquares(Likelihood):
    """Normal errors with one standard deviation, which is the spread."""

    name = "least squares"

    def spread(self, mean: np.ndarray) -> float:
        solver_error = 1e-7 * (np.abs(self.y).max() or 1.0)  # exact data must not give a spread of zero
        return float(np.sqrt(np.mean((self.y - mean) ** 2) + solver_error**2))

    def residuals(self, mean: np.ndarray, spread: float) -> np.ndarray:
        return (self.y - mean) / spread

    def cost(self, mean: np.ndarray, spread: float) -> float:
        return float(len(self.y) * (np.log(2 * np.pi * spread**2) + 1))


class Poisson(Likelihood):
    """Counts with variance μ."""

    name = "poisson"
    extra = 0

    def __init__(self, seen: Observations) -> None:
        super().__init__(seen)
        wrong = (self.y < 0) | (np.abs(self.y - self.y.round()) > 1e-6)
        if wrong.any():
            k = int(wrong.argmax())
            raise InputError(
                f"{seen.place(k)} is {self.y[k]:g}, but the likelihood {self.name!r} needs whole counts of 0 "
                "or more. Mark it as a gap with NaN, or use likelihood='least squares'."
            )

    def spread(self, mean: np.ndarray) -> float:
        return np.inf

    def residuals(self, mean: np.ndarray, spread: float) -> np.ndarray:
        y, mu = self.y, _positive(mean)
        return np.sign(y - mu) * np.sqrt(2 * np.maximum(self._half_deviance(mu, spread), 0))

    def cost(self, mean: np.ndarray, spread: float) -> float:
        y, mu = self.y, _positive(mean)
        return float(-2 * np.sum(y * np.log(mu) - mu - special.gammaln(y + 1)))

    def _half_deviance(self, mu: np.ndarray, spread: float) -> np.ndarray:
        return special.rel_entr(self.y, mu) - (self.y - mu)


class NegativeBinomial(Poisson):
    """Counts with variance μ + μ²/k. The spread is k."""

    name = "negative binomial"
    extra = 1
    reweights = True

    def spread(self, mean: np.ndarray) -> float:
        best = optimize.minimize_scalar(
            lambda log_k: self.cost(mean, np.exp(log_k)), bounds=np.log([1e-3, 1e8]), method="bounded"
        )
        return float(np.exp(best.x))

    def cost(self, mean: np.ndarray, spread: float) -> float:
        y, mu, k = self.y, _positive(mean), spread
        ways = -special.betaln(k, y + 1) - np.log(k + y)
        return float(-2 * np.sum(ways - k * np.log1p(mu / k) - y * np.log1p(k / mu)))

    def _half_deviance(self, mu: np.ndarray, spread: float) -> np.ndarray:
        return special.rel_entr(self.y, mu) - special.rel_entr(self.y + spread, mu + spread)


def _positive(mean: np.ndarray) -> np.ndarray:
    """The mean, bent smoothly above zero, so that a trial with a negative one still shows the way back."""
    size = (np.abs(mean) + np.hypot(mean, 2e-6)) / 2
    return np.where(mean > 0, size, 1e-12 / size)


def likelihood_named(name: object, seen: Observations) -> Likelihood:
    kinds = {kind.name: kind for kind in (LeastSquares, Poisson, NegativeBinomial)}
    spelt = str(name).lower().replace("_", " ").replace("-", " ")
    if spelt not in kinds:
        raise InputError(f"There is no likelihood {name!r}. {suggestion(name, kinds)}")
    return kinds[spelt](seen)
