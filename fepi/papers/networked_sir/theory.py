"""The paper's two Lyapunov functions, and the measures by which it compares outbreaks."""

from __future__ import annotations

import numpy as np
import xarray as xr
from scipy.special import kl_div

from fepi.analysis.equilibria import equilibria
from fepi.errors import InputError
from fepi.model import Model


def lyapunov_free(model: Model, run: xr.Dataset) -> xr.DataArray:
    """L = ½ Σ I² + ½ Σ (S + I + R - N0)² over the nodes, where N0 is the population at E0 (Theorem 5.1)."""
    total = sum(equilibria(model)[0].state.values())
    return _over_nodes((run["I"] ** 2 + (run["S"] + run["I"] + run["R"] - total) ** 2) / 2, "L")


def lyapunov_endemic(model: Model, run: xr.Dataset) -> xr.DataArray:
    """L1 = Σ S* φ(S/S*) + I* φ(I/I*) with φ(x) = x - 1 - ln x (Theorem 5.2). It is infinite where I = 0."""
    endemic = equilibria(model)[-1]
    if not endemic.endemic:
        raise InputError("L1 is built on the endemic equilibrium, and R0 ≤ 1 leaves none. Use lyapunov_free.")
    return _over_nodes(kl_div(endemic.state["S"], run["S"]) + kl_div(endemic.state["I"], run["I"]), "L1")


def _over_nodes(values: xr.DataArray, name: str) -> xr.DataArray:
    return values.sum([dim for dim in values.dims if dim != "time"], skipna=False).rename(name)


def peak(run: xr.Dataset) -> dict[str, float]:
    """The height and day of the peak of I at one node, and the day when 1% of it is left (NaN if never)."""
    times, infected = run["time"].values, run["I"].values
    top = int(infected.argmax())
    gone = top + np.flatnonzero(infected[top:] < 0.01 * infected[top])
    end = np.nan
    if len(gone):
        last = [gone[0], gone[0] - 1]
        end = np.interp(0.01 * infected[top], infected[last], times[last])
    return {"peak": float(infected[top]), "day of peak": float(times[top]), "day at 1%": float(end)}
