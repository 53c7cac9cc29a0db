"""The attracting periodic orbit of a model without space, found by running it until it repeats."""

from __future__ import annotations

import math
import warnings
from collections.abc import Mapping
from dataclasses import dataclass
from fractions import Fraction
from typing import TYPE_CHECKING

import numpy as np
import sympy
from scipy.interpolate import BSpline, make_interp_spline
from scipy.optimize import brentq

from fepi.analysis.equilibria import ContinuumError, steady_states
from fepi.errors import InputError, NegativeDensityWarning
from fepi.solve import simulate

if TYPE_CHECKING:
    from fepi.model import Model

LENGTHS = (64, 256, 1024, 4096, 16384)  # of the successive runs, in cycles
MOST_CYCLES = 8  # in one period: a subharmonic response, or a period-doubled orbit
SAMPLES = 1024  # in one cycle
CLOSED = 3e-8  # the change over one period, relative to the size of the orbit, at which it counts as closed
RTOL = 1e-10


@dataclass(frozen=True)
class Orbit:
    """x(t + period) = x(t), given by a spline from `start` to `start + period`."""

    period: float
    start: float
    spline: BSpline

    def __call__(self, t: np.ndarray) -> np.ndarray:
        """The states at these times, as an array (variables, *t.shape)."""
        return np.moveaxis(self.spline(self.start + (t - self.start) % self.period), -1, 0)


def periodic_orbit(model: Model, period: float | None, initial: Mapping[str, float] | None) -> Orbit:
    """The orbit that attracts `initial`, or else the neighbourhood of the equilibrium with the most infected."""
    forcing = forcing_period(model, period)
    if initial is None:
        initial = _near_equilibrium(model)
    cycle = forcing or period or _time_scale(model, initial)
    for length in LENGTHS:
        times = cycle * (length + np.arange(-2 * MOST_CYCLES * SAMPLES - SAMPLES, 1) / SAMPLES)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", NegativeDensityWarning)
            run = simulate(model, initial, times[-1], times=times, rtol=RTOL, atol=1e-30, progress=False)
        states = np.stack([run[name].values for name in model.variables], axis=-1)
        spline = make_interp_spline(times, states, k=5)
        size = np.abs(states).max(axis=0)
        size += 1e-6 * max(size.max(), *map(abs, initial.values()), 1e-300)
        swing = np.ptp(states, axis=0) / size
        if forcing:
            candidates = forcing * np.arange(1, MOST_CYCLES + 1)
        elif swing.max() < 10 * CLOSED:
            if period is None:
                raise InputError(
                    "The model settles to an equilibrium, so there is no periodic orbit to analyse. Use "
                    "fepi.dispersion for the growth rates about it, or give initial= near a cycle if it has one."
                )
            return Orbit(period, times[-1] - period, spline)
        else:
            candidates = _returns(spline, times, states, int(np.argmax(swing)))
            size = size * swing.max()  # or a spiral would close once it is small
            cycle = candidates[-1] / len(candidates) if len(candidates) else 2 * cycle
        for candidate in candidates:
            last = np.linspace(times[-1] - candidate, times[-1], SAMPLES)
            gap = np.abs((spline(last) - spline(last - candidate)) / size).max()
            if gap < CLOSED * (10 if length == LENGTHS[-1] else 1):
                return Orbit(float(candidate), times[-1] - candidate, spline)
            if gap < 1e-4:  # this period is the right one, and a multiple of it must not win by closing first
                break
    raise InputError(
        f"No periodic orbit was reached by t = {times[-1]:.6g}. The motion may be chaotic or quasi-periodic, "
        "where Floquet's theory does not apply, or so near a bifurcation that it settles very slowly. "
        "Look at it with fepi.simulate, and give initial= on the orbit if there is one."
    )


def forcing_period(model: Model, period: float | None = None) -> float | None:
    """`period` or the common period of the sines and cosines of t, once checked. None if t does not matter."""
    system = model.system
    values = dict(zip(system.symbols, map(sympy.Float, model.values), strict=True))
    rates = [rate.xreplace(values) for rate in system.rhs]
    if not any(rate.has(system.time) for rate in rates):
        return None
    if period is None:
        waves = {wave for rate in rates for wave in rate.atoms(sympy.sin, sympy.cos, sympy.tan)}
        slopes = {sympy.diff(wave.args[0], system.time) for wave in waves}
        frequencies = sorted(abs(float(slope)) for slope in slopes if slope.is_number and not slope.is_zero)
        if frequencies:
            ratios = [Fraction(frequency / frequencies[0]).limit_denominator(64) for frequency in frequencies]
            found = 2 * math.pi / frequencies[0] * math.lcm(*(ratio.denominator for ratio in ratios))
            if _repeats(model, found):
                return found
        raise InputError(
            "The equations depend on t, but no period shows in them. Floquet's theory needs a periodic "
            "forcing: give its period as period=, or simulate the model."
        )
    if not _repeats(model, period):
        raise InputError(
            f"The equations do not repeat after period={period:g}. Give the period of the forcing to full "
            "precision, or leave it out to have it read from the equations."
        )
    return period


def _repeats(model: Model, period: float) -> bool:
    t = period * np.linspace(0.013, 3.1, 97)
    x = np.outer(np.linspace(0.3, 0.7, len(model.variables)), np.ones_like(t))
    now, later = model.rhs(x, t=t), model.rhs(x, t=t + period)
    allowed = 1e-6 * np.ptp(now, axis=1, keepdims=True) + 1e-13 * np.abs(now)
    return not np.any(np.abs(later - now) > allowed)


def _near_equilibrium(model: Model) -> dict[str, float]:
    try:
        states = steady_states(model)
    except ContinuumError:
        states = np.zeros(0)
    if not len(states):
        raise InputError(
            "The model has no isolated equilibrium to start from. Give initial= near its periodic orbit."
        )
    state = states[-1]
    nudge = 0.01 * np.where(state > 0, state, 0.1 * state.max() or 1.0)
    return dict(zip(model.variables, (state + nudge).tolist(), strict=True))


def _time_scale(model: Model, initial: Mapping[str, float]) -> float:
    """A first guess at the period, from the delays and the Jacobian at the start."""
    first = simulate(model, initial, 1e-9, times=[0.0], progress=False)
    jacobians = model.jacobians([float(first[name][0]) for name in model.variables])
    roots = np.linalg.eigvals(np.nan_to_num(jacobians.sum(axis=0), posinf=0, neginf=0))
    frequency = np.abs(roots.imag).max() or np.abs(roots).max() or 1.0
    return float(max(2 * math.pi / frequency, 2 * model.delays.max(initial=0)))


def _returns(spline: BSpline, times: np.ndarray, states: np.ndarray, index: int) -> np.ndarray:
    """The times back from one variable's last rise through its mid-level to the rises before it."""
    series = states[:, index]
    level = (series.min() + series.max()) / 2
    rises = np.flatnonzero((series[:-1] < level) & (series[1:] >= level))[-MOST_CYCLES - 1 :]
    moments = np.array(
        [
            brentq(lambda t: spline(t)[index] - level, times[max(i - 1, 0)], times[i + 1], xtol=1e-14)
            for i in rises
        ]
    )
    spans = moments[-1:] - moments[-2::-1]
    return spans[spans < (times[-1] - times[0]) / 2]
