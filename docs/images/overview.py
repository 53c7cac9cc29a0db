"""Draw the README's picture: `python docs/images/overview.py`."""

from pathlib import Path

import networkx as nx
import numpy as np

import fepi
from fepi.view import png, style

model = fepi.Model(
    """
    new = beta*S*I * exp(-k*I(t - tau))
    S' = mu - new - mu*S
    I' = new - (gamma + mu)*I
    """,
    parameters={"beta": 0.5, "gamma": 0.2, "mu": 0.02, "k": 50, "tau": 13, "q": 1},
    order="q",
    diffusion={"S": 0.001, "I": 0.001},
    infected=["I"],
)
towns = fepi.Network(nx.watts_strogatz_graph(60, 4, 0.03, seed=1))
runs = {f"q = {q}": fepi.simulate(model.with_parameters(q=q), {"S": 0.99, "I": 0.01}, 300) for q in (1, 0.8)}
spread = fepi.simulate(model, {"S": 1, "I": towns.align({30: 0.01}, "I", fill=0)}, 300, space=towns)
orders = np.linspace(0.7, 1, 31)
onsets = [fepi.critical_delay(model.with_parameters(q=q)).delay for q in orders]


@style.styled
def draw() -> style.Figure:
    figure, (left, middle, right) = style.figure(1, 3, size=(style.WIDTH, 2.7), width_ratios=(1, 0.9, 1.1))
    fepi.plot(runs, left, title="Memory calms the waves of a delay")
    middle.fill_between(orders, 0, onsets, color=style.STABLE_FILL)
    middle.fill_between(orders, onsets, 30, color=style.UNSTABLE_FILL)
    middle.plot(orders, onsets, color=style.BLACK)
    middle.scatter([1, 0.8], [13, 13], color=style.COLORS[:2], clip_on=False, zorder=3)
    middle.text(0.93, 23, "waves", ha="center")
    middle.text(0.8, 5, "steady", ha="center")
    middle.set(xlim=(0.7, 1), ylim=(0, 30), xlabel="Caputo order q", ylabel="delay τ")
    middle.set_title("The equations give the threshold")
    fepi.plot(spread, right, title="An outbreak crosses a network")
    return figure


Path(__file__).with_suffix(".png").write_bytes(png.encode(png.pixels(draw())))
