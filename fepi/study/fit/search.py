"""The search for the most likely values: SciPy's trust-region least squares, from several starts."""

from __future__ import annotations

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy import optimize

from fepi.errors import InputError
from fepi.study.fit.likelihoods import Likelihood
from fepi.study.fit.predictions import Predictor
from fepi.study.fit.unknowns import Unknowns

_SCREENED = 12  # random points tried for each start
_REWEIGHTINGS = 12
_EDGE = 1e-5  # the optimiser stays inside the cube, so a point this near a face is on it


@dataclass(frozen=True, eq=False)
class Trial:
    """A point of the cube, with its prediction, the likeliest spread and -2 log L, infinite if it failed."""

    point: np.ndarray
    mean: np.ndarray
    spread: float
    cost: float


class Search:
    def __init__(self, predictor: Predictor, unknowns: Unknowns, likelihood: Likelihood) -> None:
        self.predictor, self.unknowns, self.likelihood = predictor, unknowns, likelihood
        self._predict = lru_cache(maxsize=64)(lambda point: predictor(unknowns.values(np.array(point))))
        self._step = 0.1 * np.sqrt(predictor.rtol)  # of a difference quotient: well above the solver's noise

    def at(self, point: np.ndarray) -> Trial:
        mean = self._predict(tuple(point))
        if mean is None:
            return Trial(point, np.empty(0), np.nan, np.inf)
        spread = self.likelihood.spread(mean)
        return Trial(point, mean, spread, self.likelihood.cost(mean, spread))

    def optima(self, guess: np.ndarray, starts: int, seed: int) -> list[Trial]:
        """Where each start leads, best first.

        The first start is the guess. The others are random points, by turns the best and any at all: the best
        alone tend to share one valley.
        """
        chosen = [trial for trial in [self.at(guess)] if trial.cost < np.inf]
        if len(chosen) < starts and len(guess):
            points = self._scatter(_SCREENED * starts, np.random.default_rng(seed))
            pool = [trial for trial in map(self.at, points) if trial.cost < np.inf]
            while pool and len(chosen) < starts:
                chosen.append(min(pool, key=_cost) if len(chosen) % 2 or not chosen else pool[0])
                pool.remove(chosen[-1])
        if not chosen:
            raise InputError(
                "No trial run reached the end of the data. Check the equations, the initial values and the "
                f"bounds. The first failure: {self.predictor.failures[0][1]}"
            )
        return sorted((self.descend(trial) for trial in chosen), key=_cost)

    def descend(self, start: Trial, held: int | None = None, precise: bool = False) -> Trial:
        """The local optimum below `start`, with one axis `held` fixed."""
        axes = [j for j in range(len(start.point)) if j != held]
        if not axes or start.cost == np.inf:
            return start
        for _ in range(_REWEIGHTINGS):
            found = self.at(self._least_squares(start, axes, precise))
            gain, start = start.cost - found.cost, min(start, found, key=_cost)
            if not self.likelihood.reweights or gain < (1e-7 if precise else 1e-2):
                break
        return start

    def polish(self, start: Trial) -> Trial:
        """The optimum to full precision, and exactly on a bound if it lies against one."""
        best = self.descend(start, precise=True)
        snapped = self.at(np.where(on_face(best.point), best.point.round(), best.point))
        return snapped if snapped.cost < best.cost + 1e-4 else best

    def slopes(self, point: np.ndarray, spread: float, axes: list[int], central: bool) -> np.ndarray:
        """The Jacobian of the residuals. A side that leaves the cube, or whose run fails, is not used."""
        here = self._residuals(point, spread)
        steps = self.unknowns.sizes(point) * self._step * (10 if central else 1)
        columns = []
        for j in axes:
            quotients: list[np.ndarray] = []
            for step in (steps[j], -steps[j]):
                moved = point + step * (np.arange(len(point)) == j)
                if 0 <= moved[j] <= 1 and (central or not quotients):
                    quotient = (self._residuals(moved, spread) - here) / step
                    quotients += [quotient] if np.isfinite(quotient).all() else []
            columns.append(np.mean(quotients, axis=0) if quotients else np.zeros(len(here)))
        return np.transpose(columns)

    def _residuals(self, point: np.ndarray, spread: float) -> np.ndarray:
        """NaN for a failed run, upon which the optimiser takes a shorter step."""
        mean = self._predict(tuple(point))
        if mean is None:
            return np.full(len(self.likelihood.y), np.nan)
        return self.likelihood.residuals(mean, spread)

    def _least_squares(self, start: Trial, axes: list[int], precise: bool) -> np.ndarray:
        # SciPy's first trust region is as wide as the start is far from zero, so the cube is moved to [1, 2].
        def point(x: np.ndarray) -> np.ndarray:
            whole = start.point.copy()
            whole[axes] = x - 1
            return whole

        first = 1 + start.point[axes].clip(1e-7, 1 - 1e-7)
        if self._predict(tuple(point(first))) is None:
            return start.point
        with np.errstate(all="ignore"):
            found = optimize.least_squares(
                lambda x: self._residuals(point(x), start.spread),
                first,
                lambda x: self.slopes(point(x), start.spread, axes, precise),
                bounds=(1, 2),
                ftol=1e-3 * (self.predictor.rtol if precise else 1 / len(start.mean)),
                xtol=0.1 * self.predictor.rtol,
                gtol=1e-12,
                max_nfev=30 + 10 * len(axes),
            )
        return point(found.x)

    def _scatter(self, count: int, random: np.random.Generator) -> np.ndarray:
        """A Latin hypercube. Where a range begins at zero, a third of the points try its small values."""
        shape = count, len(self.unknowns)
        points = (np.argsort(random.random(shape), axis=0) + random.random(shape)) / count
        small = (self.unknowns.low == 0) & (random.random(shape) < 1 / 3)
        return np.where(small, 1e-4**points, points)


def on_face(point: np.ndarray) -> np.ndarray:
    """Which coordinates lie against a bound."""
    return np.abs(point - point.round()) < _EDGE


def _cost(trial: Trial) -> float:
    return trial.cost
