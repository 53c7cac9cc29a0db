"""The paper's system (1.3) in both readings, its two sets of rates, and its network.

`model` raises every rate to the order, as (1.3) states. `plain` does not, as the printed numbers imply.
The paper gives no diffusion rates or weights; 0.01 a day and unit weights are assumed.
"""

from __future__ import annotations

import networkx as nx
import numpy as np

from fepi.errors import InputError
from fepi.model import Model
from fepi.space import Network

set_1 = {"lambda": 5, "gamma": 0.003, "beta": 0.3, "mu0": 0.001, "mu1": 0.01, "nu": 0.25}
"""R0 < 1 (Sec. 6.1), from 5,000 susceptible at each node."""

set_2 = {"lambda": 10, "gamma": 0.012, "beta": 0.002, "mu0": 0.0342, "mu1": 0.0136, "nu": 0.07}
"""R0 > 1 (Sec. 6.2), from 200 susceptible at each node."""

model = Model(
    """
    new = gamma^alpha * S * I
    S' = lambda^alpha - new - (mu0^alpha + nu^alpha)*S
    I' = new - (mu0^alpha + mu1^alpha + beta^alpha)*I
    R' = beta^alpha*I + nu^alpha*S - mu0^alpha*R
    """,
    parameters={**set_2, "alpha": 0.99, "d1": 0.01, "d2": 0.01, "d3": 0.01},
    order="alpha",
    diffusion={"S": "d1^alpha", "I": "d2^alpha", "R": "d3^alpha"},
    infected=["I"],
)

plain = Model(
    model.equations.replace("^alpha", ""),
    parameters=model.parameters,
    order="alpha",
    diffusion={"S": "d1", "I": "d2", "R": "d3"},
    infected=["I"],
)


def small_world(rewiring: float = 0.25, seed: int = 1) -> Network:
    """The Watts-Strogatz graph of Sec. 6.1: a ring of 100 nodes of degree 6, some of its edges moved."""
    if not 0 <= rewiring <= 1:
        raise InputError(f"rewiring is a probability between 0 and 1, not {rewiring!r}.")
    return Network(nx.watts_strogatz_graph(100, 6, rewiring, seed=seed))


def outbreak(susceptible: float, space: Network | None = None, infected: float = 12) -> dict:
    """Initial values: so many susceptible at every node, and the infected at the first alone."""
    first = 1 if space is None else np.arange(space.size) == 0
    return {"S": susceptible, "I": infected * first, "R": 0}
