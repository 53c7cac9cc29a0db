"""The result of `fepi.fit`."""

from __future__ import annotations

import html
from dataclasses import dataclass
from typing import Any

import pandas as pd
import xarray as xr

from fepi.model import Model
from fepi.study.fit.observations import moment
from fepi.text import aligned


@dataclass(frozen=True, eq=False, repr=False)
class Fit:
    """Estimates, their uncertainty, and the run that they give.

    Attributes:
        parameters: The estimate of each name in `free`.
        intervals: Profile-likelihood intervals `(low, high)` at the confidence `level`, within the bounds.
        undetermined: The names that the data do not determine. `notes` says why, and what else to beware of.
        aic: 2m - 2 `log_likelihood`, where m counts the free values and the spread.
        spread: The standard deviation for least squares; k in the variance μ + μ²/k of the negative binomial.
        model, initial, run: The model and the initial values at the estimates, and their run.
        origin: The date or time of the data at which the run starts.
        data, fitted, residuals: Tables of one shape. The residuals are deviance residuals, which are about
            standard normal if the model is right; `sum_of_squares` is that of `data - fitted`.
        curves: The prediction for each column, as a line to draw.
        profiles: For each interval, the rise of -2 log L by value. It reaches `cutoff` at the ends.
        failures: A row for each trial that gave no prediction, with its values and its `failure`.
    """

    parameters: dict[str, float]
    intervals: dict[str, tuple[float, float]]
    level: float
    undetermined: tuple[str, ...]
    notes: tuple[str, ...]
    likelihood: str
    log_likelihood: float
    aic: float
    spread: float | None
    model: Model
    initial: dict[str, float]
    run: xr.Dataset
    origin: Any
    data: pd.DataFrame
    fitted: pd.DataFrame
    residuals: pd.DataFrame
    curves: dict[Any, pd.Series]
    profiles: dict[str, pd.Series]
    cutoff: float
    failures: pd.DataFrame

    @property
    def sum_of_squares(self) -> float:
        return float(((self.data - self.fitted) ** 2).sum().sum())

    def __repr__(self) -> str:
        return "\n".join([self._headline(), *aligned(self._rows()), *self.notes])

    def _repr_html_(self) -> str:
        rows = "".join(
            "<tr>" + "".join(f"<{tag}>{html.escape(cell)}</{tag}>" for cell in row) + "</tr>"
            for k, row in enumerate(self._rows())
            for tag in ["td" if k else "th"]
        )
        notes = "".join(f"<p>{html.escape(note)}</p>" for note in self.notes)
        return f"<p><strong>{html.escape(self._headline())}</strong></p><table>{rows}</table>{notes}"

    def _headline(self) -> str:
        squares = f"sum of squares {self.sum_of_squares:.6g}, " * (self.likelihood == "least squares")
        return (
            f"Fit to {self.data.count().sum()} values by {self.likelihood.replace('poisson', 'Poisson')}, "
            f"from {moment(self.origin)}: {squares}AIC {self.aic:.1f}"
        )

    def _rows(self) -> list[list[str]]:
        rows = [["", "estimate", f"{100 * self.level:g}% interval" * bool(self.intervals), ""]]
        for name, value in self.parameters.items():
            ends = self.intervals.get(name)
            rows.append(
                [
                    f"{name}(0)" if name in self.initial else name,
                    _rounded(value, ends),
                    "" if ends is None else " to ".join(_rounded(end, ends) for end in ends),
                    "not determined" * (name in self.undetermined),
                ]
            )
        return rows if self.parameters else []


def _rounded(value: float, ends: tuple[float, float] | None) -> str:
    """Three digits, or as many more as it takes to tell the ends of the interval apart."""
    digits = 3
    while ends is not None and digits < 8 and 0 < ends[1] - ends[0] < abs(value) * 10.0 ** (1 - digits):
        digits += 1
    return f"{value:.0f}" if 10**digits <= abs(value) < 1e9 else f"{value:.{digits}g}"
