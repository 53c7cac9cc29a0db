"""Tell dynamics from artefact: run a problem again in other ways, and see what survives."""

from __future__ import annotations

import math
import warnings
from collections.abc import Callable, Mapping
from typing import Any

import xarray as xr
from numpy.typing import ArrayLike

from fepi.checks import number
from fepi.errors import FepiWarning, InputError
from fepi.model import Model
from fepi.study.classify import classify
from fepi.study.verify import reasons
from fepi.study.verify.trials import Problem, Trial, output_times
from fepi.study.verify.verdict import Verdict

__all__ = ["Verdict", "verify"]

_LEAST_RTOL = 1e-10


def verify(
    model: Model,
    initial: Mapping[str, Any],
    t_end: float,
    space: Any = None,
    method: str = "pece",
    step: float | None = 0.05,
    *,
    rtol: float = 1e-4,
    history: Callable[[float], Mapping[str, Any]] | None = None,
    times: ArrayLike | None = None,
    tolerance: float = 0.02,
) -> Verdict:
    """Say whether `simulate` with these settings can be trusted. `step` is ignored for method="auto".

    The run is repeated at half the step (for "auto", a tenth of `rtol`) and with an independent scheme. It is
    trustworthy if all have the same class, its relative error is within `tolerance`, a fixed step keeps to
    its stability bound, and any negative densities are the model's own. A run that oscillates or is irregular
    is judged by its statistics. If the run fails, smaller steps are tried until one passes.
    """
    if not 0 < number(tolerance, "tolerance") < 1:
        raise InputError(f"tolerance is a relative error between 0 and 1, such as 0.02, not {tolerance!r}.")
    if times is None:
        times = output_times(model, t_end, space, None if method == "auto" else step)
    problem = Problem(model, initial, t_end, space, history, times, tolerance)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", FepiWarning)  # the verdict says it better
        if method == "auto":
            return _verify_adaptive(problem, problem.run("auto", rtol))
        return _verify_fixed(problem, problem.run(method, step))


def _verify_fixed(problem: Problem, given: Trial) -> Verdict:
    refined = problem.run(given.method, given.setting / 2)
    reference = problem.run("auto", max(_LEAST_RTOL, min(1e-6, problem.tolerance / 1000)))
    runs = _labelled(given, refined, reference)
    if reference.broke is not None:
        return Verdict(False, reasons.breakdown(given, reference), math.inf, None, None, None, runs)
    found = [
        reasons.comparison(
            problem, given, reference, f"Against an independent scheme, {reference}, this run"
        ),
        reasons.comparison(problem, refined, reference, "With the step halved, the run", briefly=True),
        reasons.stability(problem.stable(given), given, reference),
        reasons.negatives(given, reference),
    ]
    trusted = problem.passes(given, reference) and problem.agrees(refined, reference)
    step: float | None = given.setting
    if not trusted:
        step, advice = _better_step(problem, refined, reference)
        found.append(advice)
    error, kind = problem.error(given, reference), classify(reference.run)
    return Verdict(trusted, tuple(found), error, step, None, kind, runs)


def _better_step(problem: Problem, refined: Trial, reference: Trial) -> tuple[float | None, str]:
    """Halve the step until the run passes. If that gets too dear, go on by the order of convergence."""
    method, last = refined.method, refined
    stable = problem.stable_step(reference, method, refined.setting)
    for step in problem.halvings(refined.setting, least=refined.setting / 8):
        if step > 2 * stable:
            continue
        last = refined if step == refined.setting else problem.run(method, step)
        if problem.passes(last, reference):
            return step, f'A step of {step:.6g} would do, and so would method="auto".'
    order = 1 if method == "euler" else 1 + problem.model.orders.min()
    excess = min(problem.error(last, reference), 1) / problem.tolerance
    guess = float(f"{0.5 * min(stable, last.setting * max(excess, 1) ** (-1 / order)):.1g}")
    if not guess > 0:
        return None, 'No fixed step would do. Use method="auto".'
    return guess, f'Use method="auto". A step of about {guess:g} may do too, but is too slow to try here.'


def _verify_adaptive(problem: Problem, given: Trial) -> Verdict:
    reference = problem.run("auto", _other_rtol(given.setting))
    if reference.broke is not None:
        runs = _labelled(given, reference)
        return Verdict(False, reasons.breakdown(given, reference), math.inf, None, None, None, runs)
    independent, consistent, finding = _second_opinion(problem, reference)
    found = [
        reasons.comparison(problem, given, reference, f"Against {reference}, this run"),
        finding,
        reasons.negatives(given, reference),
    ]
    trusted = consistent and problem.passes(given, reference)
    rtol = given.setting if trusted else None
    if consistent and not trusted:
        rtol, advice = _better_rtol(problem, reference)
        found.append(advice)
    error, kind = problem.error(given, reference), classify(reference.run)
    return Verdict(trusted, tuple(found), error, None, rtol, kind, _labelled(given, reference, *independent))


def _other_rtol(rtol: float) -> float:
    """A tenth of it; at the limit of precision a looser one is the only second opinion."""
    return rtol / 10 if rtol / 10 >= _LEAST_RTOL else rtol * 10


def _better_rtol(problem: Problem, trial: Trial) -> tuple[float | None, str]:
    for _ in range(3):
        finer = problem.run("auto", _other_rtol(trial.setting))
        if problem.passes(trial, finer):
            return trial.setting, f"An rtol of {trial.setting:.3g} would do."
        trial = finer
    return (
        None,
        "Tighter tolerances do not settle it. The run may be near a threshold, or too short to judge.",
    )


def _second_opinion(problem: Problem, reference: Trial) -> tuple[list[Trial], bool, str]:
    """PECE at ever smaller steps: its last run, whether it leaves "auto" standing, and what it found."""
    first = float(f"{problem.t_end / 1000:.1g}")
    stable = problem.stable_step(reference, "pece", first)
    last: list[Trial] = []
    for step in problem.halvings(first):
        if step <= stable:
            last = [*last[-1:], problem.run("pece", step)]
            if problem.agrees(last[-1], reference):
                break
    if not last:
        return [], True, "No independent scheme was run: the problem is too stiff or too large for PECE."
    trial, error = last[-1], problem.error(last[-1], reference)
    finding = reasons.comparison(problem, trial, reference, f"An independent scheme, {trial},", briefly=True)
    if problem.agrees(trial, reference):
        return [trial], True, finding
    if len(last) == 2 and problem.agrees(*last) and problem.error(*last) < 0.1 * error:
        return [trial], False, f"{finding} Smaller steps do not bring the two schemes together."
    return [trial], True, f"{finding} PECE is too slow to run to convergence here, so this settles nothing."


def _labelled(*trials: Trial) -> dict[str, xr.Dataset]:
    return {str(trial): trial.run for trial in trials}
