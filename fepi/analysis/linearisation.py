"""The linear equation that a small perturbation of a uniform equilibrium obeys."""

from __future__ import annotations

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from numpy.typing import ArrayLike
from scipy.sparse import csgraph

from fepi.errors import InputError
from fepi.model import Model


@dataclass(frozen=True, eq=False)
class Linearisation:
    """D^q u = A u + Σ B_k u(t - τ_k), with q = `orders`, A = `instant`, B = `delayed` and τ = `delays`.

    A perturbation grows like exp(st) where det M(s) = 0, with M(s) = diag(s^q) - A - Σ B_k exp(-s τ_k).
    """

    orders: np.ndarray
    instant: np.ndarray
    delayed: np.ndarray
    delays: np.ndarray

    def matrix(self, s: ArrayLike) -> np.ndarray:
        """M(s), on the principal branch of s^q."""
        z = np.asarray(s, dtype=complex)[..., None]
        lagged = np.tensordot(np.exp(-z * self.delays), self.delayed, 1)
        return (z**self.orders)[..., None] * np.eye(len(self.orders)) - self.instant - lagged

    def derivative(self, s: ArrayLike) -> np.ndarray:
        """dM/ds."""
        z = np.asarray(s, dtype=complex)[..., None]
        lagged = np.tensordot(self.delays * np.exp(-z * self.delays), self.delayed, 1)
        return (self.orders * z ** (self.orders - 1))[..., None] * np.eye(len(self.orders)) + lagged

    def determinant(self, s: ArrayLike) -> np.ndarray:
        return np.linalg.det(self.matrix(s))

    def feedback(self) -> np.ndarray:
        """Which entries lie on a loop. The others have no part in det M(s)."""
        links = (self.instant != 0) | (self.delayed != 0).any(axis=0)
        return _loops(links.tobytes(), len(links))

    def reduced(self) -> Linearisation:
        """The same roots from the fewest terms: no entry off the loops, no delay of zero and no empty B."""
        loops = self.feedback()
        delayed = self.delayed * loops
        kept = (self.delays > 0) & delayed.any(axis=(1, 2))
        instant = self.instant * loops + delayed[~kept].sum(axis=0)
        return Linearisation(self.orders, instant, delayed[kept], self.delays[kept])


@lru_cache(maxsize=256)
def _loops(links: bytes, size: int) -> np.ndarray:
    _, part = csgraph.connected_components(
        np.frombuffer(links, bool).reshape(size, size), connection="strong"
    )
    return part[:, None] == part


def linearise(model: Model, state: np.ndarray, eigenvalue: complex = 0.0) -> Linearisation:
    """The mode with Laplacian eigenvalue ℓ about `state`: diffusion adds ℓ·diag(d) to A."""
    jacobians = model.jacobians(state)
    if not np.isfinite(jacobians).all():
        raise InputError(
            "The equations have no finite derivative at this equilibrium (a root or a quotient of a variable "
            "that is zero), so it cannot be linearised. Simulate the model, or name another state with at=."
        )
    instant = jacobians[0] + eigenvalue * np.diag(model.diffusion_rates)
    return Linearisation(model.orders, instant, jacobians[1:], model.delays)
