"""What a fit estimates, and the unit cube in which it searches."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from fepi.checks import number
from fepi.errors import InputError, suggestion
from fepi.model import Model


class Unknowns:
    """Free parameters and initial values. Each axis of the cube is spaced by ratios if its bounds allow."""

    def __init__(self, free: Any, model: Model) -> None:
        if not isinstance(free, Mapping):
            raise InputError('free must map names to their bounds, such as {"beta": (0.1, 5)}.')
        self.names = tuple(free)
        self.bounds = np.array([_bounds(name, free[name], model) for name in free]).reshape(-1, 2)
        self.low, self.high = self.bounds.T
        self.by_ratio = self.low > 0
        self._first, self._width = self._warp(self.low), self._warp(self.high) - self._warp(self.low)
        self._orders = set(model.order.values())

    def __len__(self) -> int:
        return len(self.names)

    def values(self, point: np.ndarray) -> dict[str, float]:
        """The values at a point of the cube. Its faces give the bounds exactly."""
        values = self._first + point * self._width
        values[self.by_ratio] = np.exp(values[self.by_ratio])
        values = np.select([point <= 0, point >= 1], [self.low, self.high], values).clip(self.low, self.high)
        return dict(zip(self.names, values.tolist(), strict=True))

    def point(self, values: Mapping[str, Any]) -> np.ndarray:
        """The point nearest to these values; the middle for what they leave out."""
        middle = self.values(np.full(len(self), 0.5))
        given = [values[n] if isinstance(values.get(n), float) else middle[n] for n in self.names]
        return (self._warp(np.clip(given, self.low, self.high)) - self._first) / self._width

    def sizes(self, point: np.ndarray) -> np.ndarray:
        """For each axis, the distance over which the value changes by about its own size, or else 1."""
        plain = np.abs(self._first / self._width + point)
        return np.where(self.by_ratio, 1 / self._width, plain).clip(1e-3, 1)

    def is_natural(self, j: int, side: int) -> bool:
        """Whether a bound (side 0 or 1) is where the meaning ends: zero, or an order of 1."""
        bound = self.bounds[j, side]
        return bool(bound == 1 and self.names[j] in self._orders if side else bound == 0)

    def _warp(self, values: np.ndarray) -> np.ndarray:
        return np.log(values, where=self.by_ratio, out=np.array(values, dtype=float))


def _bounds(name: Any, pair: Any, model: Model) -> tuple[float, float]:
    known = [*model.parameters, *model.variables]
    if name not in known:
        raise InputError(
            f"free names {name!r}, which is no parameter or variable. {suggestion(name, known)} To estimate "
            'an order, make it a parameter: Model(..., parameters={"q": 1}, order="q").'
        )
    if not isinstance(pair, tuple | list | np.ndarray) or np.shape(np.array(pair, dtype=object)) != (2,):
        raise InputError(f"free[{name!r}] must be a pair of bounds (low, high), not {pair!r:.60}.")
    low, high = (number(bound, f"A bound of {name}") for bound in pair)
    if low >= high:
        raise InputError(
            f"The bounds of {name} are ({low:g}, {high:g}). Give low < high, or leave it out of free."
        )
    if name in model.order.values() or name in model.delay_names:
        try:
            for bound in (low or 1e-9 * high, high):  # an order may come close to zero
                model.with_parameters(**{name: bound})
        except InputError as error:
            raise InputError(f"The bounds of {name} reach too far. {error}") from None
    return low, high
