"""What a run settles into: steady or oscillating in time, uniform or patterned in space.

Both questions are put to the second half of the run, and both look at the trend as well as the size. With
memory a state creeps towards equilibrium like t^-q, and near a threshold an oscillation takes hundreds of
cycles to die, so size alone would call either of them alive.
"""

from __future__ import annotations

import warnings
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
import xarray as xr

from fepi.errors import FepiWarning, InputError

STEADY = "steady"
OSCILLATION = "uniform oscillation"
STATIONARY = "stationary pattern"
SPATIOTEMPORAL = "spatiotemporal pattern"

_NOISE = 1e-6  # relative changes below this are never believed, growing or not
_WINDOWS = 7  # a trend is read from at most this many stretches of time


def classify(run: xr.Dataset, *, tolerance: float | None = None) -> str:
    """One of "steady", "uniform oscillation", "stationary pattern" and "spatiotemporal pattern".

    The answer is where the second half of the run is heading. A drift without turns, and an oscillation or a
    spatial difference that is dying out, count as steady or uniform. One that is smaller than `tolerance`
    times the size of its variable counts only if it grows steadily. The default tolerance is 0.001, or ten
    times the run's `rtol` if that is more. A network in several pieces is judged on its largest, since pieces
    that exchange nobody drift out of phase without forming any pattern. A run that is still
    multiplying at its end, or whose pattern is still drifting, gets a warning.
    """
    field = Field.of(run)
    if tolerance is None:
        rtol = run.attrs.get("rtol", 0) if run.attrs.get("method") == "auto" else 0
        tolerance = max(1e-3, 10 * float(rtol))
    elif not isinstance(tolerance, int | float) or not 0 < tolerance < 1:
        raise InputError(f"tolerance is a fraction between 0 and 1, such as 0.001, not {tolerance!r}.")
    edges, swing = _cycles(field)
    ranges = np.array([np.ptp(field.values[a : b + 1], axis=0) for a, b in pairwise(edges)])
    amplitude = np.linalg.norm(ranges, axis=(1, 2)) / np.sqrt(ranges.shape[2])
    oscillates = swing > 0 and (
        not _dies(amplitude, ranges) if swing > tolerance else _grows(amplitude, 1.05)
    )
    patterned = _patterned(field, edges, amplitude if oscillates else None, tolerance)
    if _runs_away(field) or (patterned and not oscillates and _drifts(field)):
        warnings.warn(
            "The run has not settled, so its class may not last. Run for longer.", FepiWarning, stacklevel=2
        )
    if patterned:
        return SPATIOTEMPORAL if oscillates else STATIONARY
    return OSCILLATION if oscillates else STEADY


@dataclass(frozen=True)
class Field:
    """The part of a run that is judged: `values[time, variable, place]`, in units of each variable's `size`.

    `pieces` numbers the connected piece of each place; `middle` is where the second half starts.
    """

    times: np.ndarray
    values: np.ndarray
    size: np.ndarray
    pieces: np.ndarray
    middle: int

    @classmethod
    def of(cls, run: xr.Dataset) -> Field:
        if isinstance(run, xr.DataArray):
            run = run.to_dataset(name="values")
        if not isinstance(run, xr.Dataset) or "time" not in run.dims or not run.data_vars:
            raise InputError("Expected a run from fepi.simulate: a Dataset with variables over 'time'.")
        times = np.asarray(run["time"], dtype=float)
        middle = int(np.searchsorted(times, (times[0] + times[-1]) / 2)) if len(times) else 0
        if len(times) - middle < 3:
            raise InputError(
                "The second half of this run has fewer than three output times, too few to judge by. "
                "Simulate with more `times`, several to a cycle."
            )
        timed = run[[name for name in run.data_vars if "time" in run[name].dims]]
        values = timed.to_dataarray("_variable").transpose("time", "_variable", ...).values
        values = values.reshape(*values.shape[:2], -1).astype(float, copy=False)
        if not np.isfinite(values).all():
            raise InputError("The run holds NaN or infinity. Pass the part before them.")
        pieces = np.zeros(values.shape[2], dtype=int)
        if "component" in run.coords and run["component"].size == len(pieces):
            _, pieces, counts = np.unique(run["component"].values, return_inverse=True, return_counts=True)
            largest = counts[pieces.ravel()] == counts.max()
            values, pieces = values[:, :, largest], pieces.ravel()[largest]
        # A variable that has died out is measured against its past, one that never lived against the rest.
        peaks = np.maximum(values.max(axis=2), -values.min(axis=2))
        size = np.maximum(peaks[middle:].max(axis=0), 0.01 * peaks.max(axis=0))
        size = np.maximum(size, 1e-9 * size.max() or 1.0)
        return cls(times, values / size[:, None], size, pieces, middle)

    def variance(self, start: int, stop: int) -> np.ndarray:
        """The variance over space, within connected pieces: [time, variable]."""
        values = self.values[start:stop]
        pieces = np.unique(self.pieces)
        if len(pieces) == 1:
            return values.var(axis=2)
        grouped = values[:, :, np.argsort(self.pieces, kind="stable")]
        return grouped.reshape(*values.shape[:2], len(pieces), -1).var(axis=3).mean(axis=2)


def turning_points(series: np.ndarray, least: float) -> np.ndarray:
    """The indices of the peaks and troughs from which a series comes back by more than `least`."""
    values = np.asarray(series).tolist()
    turns, low, high, direction = [], 0, 0, 0
    for i, value in enumerate(values):
        if value > values[high]:
            high = i
        if value < values[low]:
            low = i
        if direction >= 0 and values[high] - value > least:
            turns.append(high)
            direction, low = -1, i
        elif direction <= 0 and value - values[low] > least:
            turns.append(low)
            direction, high = 1, i
    return np.array(turns[1:], dtype=int)  # the first is only where the series set out from


def _runs_away(field: Field) -> bool:
    """Whether a variable more than triples in the second half, to a new height, and is not slowing down."""
    peaks = np.abs(field.values).max(axis=2)
    middle, later, last = (part.max(axis=0) for part in np.array_split(peaks[field.middle :], 3))
    growing = (last > 3 * middle) & (last - later > later - middle) & (later > 1.5 * middle)
    return bool((growing & (last >= peaks.max(axis=0)) & (last > 0.5)).any())


def _drifts(field: Field) -> bool:
    """Whether the last quarter of the run still moves the state by a quarter of its spread over space."""
    change = field.values[-1] - field.values[(field.middle + len(field.times)) // 2]
    return bool(np.mean(change**2, axis=1).sum() > 0.25**2 * field.values[-1].var(axis=1).sum())


def _cycles(field: Field) -> tuple[np.ndarray, float]:
    """Edges of windows of whole cycles, and the liveliest series' last swing (0 if it has stopped)."""
    times, late = field.times, field.values[field.middle :]
    back_and_forth = abs(np.diff(late, axis=0)).sum(axis=0) - abs(late[-1] - late[0])
    variable, place = np.unravel_index(back_and_forth.argmax(), back_and_forth.shape)
    series = field.values[:, variable, place]
    turns = turning_points(series, max(_NOISE, 0.1 * np.ptp(series[-max(3, len(late) // 4) :])))
    recent = turns[turns >= field.middle]
    even = np.linspace(field.middle, len(times) - 1, min(_WINDOWS, max(2, len(late) // 4)) + 1).astype(int)

    if len(late) < 16:  # snapshots, which cannot resolve a cycle: any turn is a sign of one
        return even, float(np.ptp(series[even[-2] :])) if len(recent) else 0.0
    if len(recent) < 5:  # few cycles: believed only if they keep time with those before
        if len(recent) < 2 or len(turns) < 4:
            return even, 0.0
        recent = turns[-5:]
        periods = times[recent[2:]] - times[recent[:-2]]
        if periods.max() > 1.5 * periods.min():
            return even, 0.0
    if times[-1] - times[recent[-1]] > 2 * np.diff(times[recent]).max():
        return even, 0.0
    cycles = (len(recent) - 1) // 2
    stride = 2 * max(1, cycles // _WINDOWS) if cycles > 1 else 1
    edges = recent[::-stride][::-1]
    return edges, float(abs(np.diff(series[recent[recent >= edges[-2]]])).max())


def _grows(sizes: np.ndarray, factor: float) -> bool:
    return bool(sizes[-1] > max(_NOISE, factor * sizes[0]) and (np.diff(sizes) > 0).all())


def _collapses(sizes: np.ndarray) -> bool:
    """A fall so large, and still so fast at the end, that its smoothness does not matter."""
    return bool(sizes[-1] <= 0.3 * sizes[0] and sizes[-1] <= 0.6 * sizes[(len(sizes) - 1) // 2])


def _falls(sizes: np.ndarray, by: float) -> bool:
    return bool(sizes[-1] < (1 - by) * sizes[0] and (np.diff(sizes) < 0).all())


def _dies(amplitude: np.ndarray, ranges: np.ndarray) -> bool:
    """Whether an oscillation is heading for zero, rather than settling on a cycle or wandering.

    Near a Hopf point A' = σA - cA³, so u = 1/A² obeys a linear equation and its increments over equal times
    form a geometric series. Summing that series gives the amplitude that is left in the end.
    """
    if _collapses(amplitude):
        return True
    if not _falls(amplitude, 0.01 if len(amplitude) > 2 else 0.05):
        return False
    if amplitude[-1] > 0.1 and np.mean(ranges[-1].sum(axis=0) < ranges[0].sum(axis=0)) < 0.9:
        return False  # a large pattern that shifts from place to place
    if len(amplitude) < 3:
        return True
    gap = (len(amplitude) - 1) // 2
    first, second, last = amplitude[[-1 - 2 * gap, -1 - gap, -1]] ** -2.0
    ratio = (last - second) / (second - first)
    return bool(ratio >= 0.9 or (last - second) * ratio / (1 - ratio) > 3 * last)


def _patterned(field: Field, edges: np.ndarray, amplitude: np.ndarray | None, tolerance: float) -> bool:
    """Whether differences between places last. `amplitude` is that of the oscillation, if there is one."""
    spread = np.sqrt([field.variance(a + 1, b + 1).sum(axis=1).mean() for a, b in pairwise(edges)])
    if spread[-1] <= _NOISE:
        return False
    if amplitude is not None:
        # Beside an oscillation what counts is the spread's share of it, which may itself be growing.
        share = spread / np.maximum(amplitude, _NOISE**2)
        if share[-1] < 0.01:
            return _grows(spread, 1.5) and _grows(share, 1.5)
        return not (_collapses(share) or _falls(share, 0.1) and _vanishes(field, edges, share))
    if spread[-1] < tolerance:
        return _grows(spread, 1.5)
    return not (_collapses(spread) or _falls(spread, 0.01) and _vanishes(field, edges, spread))


def _vanishes(field: Field, edges: np.ndarray, sizes: np.ndarray) -> bool:
    """Whether falling sizes head for zero. On log-log axes neither t^-q nor e^-t ever levels off."""
    times = field.times[edges] - min(field.times[0], 0)
    slopes = np.diff(np.log(sizes)) / np.diff(np.log((times[1:] + times[:-1]) / 2))
    return bool(slopes[-1] < -0.3 or slopes[-1] < 0.9 * slopes[0])
