"""Equilibria: the constant solutions, f(x, x, ...) = 0. They depend on neither the order nor the space."""

from __future__ import annotations

import html
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import lru_cache
from typing import Any

import numpy as np

from fepi.analysis.balance import Solutions, balance_of, search
from fepi.analysis.checks import require_autonomous
from fepi.analysis.linearisation import linearise
from fepi.analysis.roots import count_unstable, leading_root
from fepi.errors import InputError, suggestion
from fepi.model import Model
from fepi.model.system import System
from fepi.space.values import number, real_array


class ContinuumError(InputError):
    """The equilibria are not isolated, so there is no list of them."""


@dataclass(frozen=True, repr=False)
class Equilibrium:
    """A constant state, and its stability against uniform perturbations at the model's order and delays.

    `root` is the rightmost characteristic root, and `unstable_roots` counts those with a positive real part.
    `stable` says that there are none. All three are None where the equations have no derivative.
    """

    state: dict[str, float]
    stable: bool | None
    root: complex | None
    unstable_roots: int | None
    endemic: bool | None
    model: Model = field(compare=False)

    @property
    def vector(self) -> np.ndarray:
        return np.array(list(self.state.values()))

    @property
    def _kind(self) -> str:
        return {True: "endemic", False: "disease-free", None: "equilibrium"}[self.endemic]

    @property
    def _verdict(self) -> str:
        if self.stable is None:
            return "no linearisation"
        return "unstable" if not self.stable else "stable" if self.root != 0 else "neutrally stable"

    def __repr__(self) -> str:
        return f"{self._kind}: {describe(self.state)} ({self._verdict})"


class Equilibria(tuple[Equilibrium, ...]):
    """A model's equilibria, the least infected first."""

    def __repr__(self) -> str:
        return "\n".join(map(repr, self)) or "No non-negative equilibrium."

    def _repr_html_(self) -> str | None:
        if not self:
            return None
        head = "".join(f"<th>{html.escape(name)}</th>" for name in ("", *self[0].state, "stability"))
        rows = ([e._kind, *(f"{x:.6g}" for x in e.state.values()), e._verdict] for e in self)
        body = "".join(f"<tr><td>{'</td><td>'.join(row)}</td></tr>" for row in rows)
        return f"<table><thead><tr>{head}</tr></thead><tbody>{body}</tbody></table>"


def equilibria(model: Model, *, total: float | None = None) -> Equilibria:
    """Solve f(x, x, ...) = 0 for every x ≥ 0, and judge the stability of each solution.

    A closed population has an equilibrium for every size: `total` picks those whose variables sum to it.
    """
    require_autonomous(model)
    if total is not None and number(total, "total") <= 0:
        raise InputError(f"total is the size of the population and must be positive, not {total!r}.")
    return Equilibria(_judge(model, state) for state in steady_states(model, total=total))


def _judge(model: Model, state: np.ndarray) -> Equilibrium:
    endemic = is_endemic(model, state)
    if not np.isfinite(model.jacobians(state)).all():
        return Equilibrium(named(model, state), None, None, None, endemic, model)
    linear = linearise(model, state)
    count = count_unstable(linear)
    return Equilibrium(named(model, state), count == 0, leading_root(linear), count, endemic, model)


def named(model: Model, state: np.ndarray) -> dict[str, float]:
    return dict(zip(model.variables, state.tolist(), strict=True))


def describe(state: Mapping[str, float]) -> str:
    return ", ".join(f"{name} = {value:.6g}" for name, value in state.items())


def solutions(model: Model, absent: tuple[int, ...] = (), total: float | None = None) -> Solutions:
    """The search, remembered by the parameters of f alone: a new delay, order or diffusion costs nothing."""
    values = np.where(balance_of(model.system).used, model.values, 0.0)
    return _remembered(model.system, tuple(values.tolist()), absent, total)


@lru_cache(maxsize=512)
def _remembered(
    system: System, values: tuple[float, ...], absent: tuple[int, ...], total: float | None
) -> Solutions:
    return search(system, np.array([values]), absent=absent, total=total)[0]


def steady_states(model: Model, *, total: float | None = None) -> np.ndarray:
    """The isolated non-negative equilibria as rows, the least infected first. Any t is taken as 0."""
    return ranked(model, solutions(model, total=total))


def ranked(model: Model, found: Solutions) -> np.ndarray:
    if found.continuum:
        raise ContinuumError(
            "The equilibria form a continuum, as in a closed population or when a variable only counts "
            "(plain SIR rests at any S and R with I = 0). Name the state that you mean with at={...}. In a "
            "closed population, fepi.equilibria(model, total=N) may single one out. Or add births and deaths."
        )
    states = found.states
    return states[np.lexsort((states.sum(axis=1), states[:, _carriers(model)].sum(axis=1)))]


def _carriers(model: Model) -> list[int]:
    """The infected variables, or else the one that is called I."""
    return [i for i, name in enumerate(model.variables) if name in (model.infected or ("I",))]


def is_endemic(model: Model, state: np.ndarray) -> bool | None:
    """Whether anyone is infected, or None if the model does not say who is."""
    carriers = _carriers(model)
    return bool(state[carriers].any()) if carriers else None


def default_state(model: Model, states: np.ndarray) -> np.ndarray:
    """Of the ranked equilibria the most infected, or else the only one with the most variables present."""
    if not len(states):
        raise InputError(
            "The model has no non-negative equilibrium at these parameters, so there is no state to analyse. "
            "Change the parameters, or name a state of either sign with at={...}."
        )
    present = (states > 0).sum(axis=1)
    if _carriers(model):
        return states[-1]
    if (present == present.max()).sum() > 1:
        listed = "; ".join(describe(named(model, state)) for state in states[:4])
        raise InputError(
            f"The model has {len(states)} equilibria ({listed}). Choose one with at={{...}}, or give it "
            "infected=[...] to take the one with the most infected."
        )
    return states[present.argmax()]


def resolve_state(model: Model, at: Any = None) -> np.ndarray:
    """The equilibrium that an analysis works at. A state that was typed with rounded digits is refined."""
    require_autonomous(model)
    if at is None:
        return default_state(model, steady_states(model))
    given = _vector(model, at)
    state = polish(model, given)
    if state is None or (np.abs(state - given) > 0.02 * np.abs(given) + 1e-9 * np.abs(given).max()).any():
        rates = model.rhs(given)
        worst = int(np.argmax(np.abs(rates)))
        raise InputError(
            f"at= names {describe(named(model, given))}, which is no equilibrium: "
            f"{model.variables[worst]}' is {rates[worst]:.3g} there. fepi.equilibria(model) lists them."
        )
    return state


def _vector(model: Model, at: Any) -> np.ndarray:
    at = at.state if isinstance(at, Equilibrium) else at
    if hasattr(at, "items"):
        given = dict(at.items())
        for name in given:
            if name not in model.variables:
                raise InputError(
                    f"at= names {name!r}, which is no variable. {suggestion(name, model.variables)}"
                )
        at = [given.get(name, 0.0) for name in model.variables]
    state = np.atleast_1d(real_array(at, "at="))
    if state.shape != (len(model.variables),) or not np.isfinite(state).all():
        raise InputError(f"at= needs one finite number for each of {', '.join(model.variables)}.")
    return state


def polish(model: Model, guess: np.ndarray) -> np.ndarray | None:
    """The equilibrium that Newton's method reaches from `guess`, of any sign, or None."""
    state = newton(model.system, np.array([guess], dtype=float), model.values[None])[0]
    return state if np.isfinite(state).all() else None


def newton(system: System, x: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Newton's method for rows of states and of parameter values. A row that fails is NaN.

    The steps are those of least relative length, so the method also lands on a continuum.
    """
    x, size, delays = x.copy(), x.shape[1], len(system.delays)
    active = np.arange(len(x))
    for _ in range(40):
        at, given = x[active], values[active]
        arguments = (0.0, at.T, np.broadcast_to(at.T, (delays, *at.T.shape)), given.T)
        rates = system.evaluate_rhs(*arguments).T
        jacobian = system.evaluate_jacobians(*arguments).T.reshape(-1, 1 + delays, size, size).sum(axis=1)
        jacobian = np.nan_to_num(jacobian, posinf=0, neginf=0)
        turnover = balance_of(system).turnover(at, given) + np.einsum("nij,nj->ni", abs(jacobian), abs(at))
        failed = ~np.isfinite(rates + turnover).all(axis=1)
        x[active[failed]] = np.nan
        going = ~failed & (np.abs(rates) > 1e-14 * turnover).any(axis=1)
        if not going.any():
            return x
        active, at, rates, jacobian = active[going], at[going], rates[going], jacobian[going]
        largest = np.abs(at).max(axis=1, keepdims=True)
        unit = np.where(at != 0, np.maximum(np.abs(at), 1e-6 * largest), np.where(largest, 1e-6 * largest, 1))
        jacobian = jacobian * unit[:, None, :]
        rows = np.abs(jacobian).max(axis=2) + 1e-300
        inverse = np.linalg.pinv(jacobian / rows[:, :, None], rcond=1e-13)
        with np.errstate(all="ignore"):
            moved = at - unit * np.einsum("nij,nj->ni", inverse, rates / rows)
        x[active] = np.where(np.abs(moved) < 1e-9 * unit, 0.0, moved)
    x[active] = np.nan
    return x
