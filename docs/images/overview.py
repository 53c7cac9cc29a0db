"""Draw the README's picture: `python docs/images/overview.py`."""

from pathlib import Path

import networkx as nx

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
chart = fepi.stability_chart(model, {"q": (0.7, 1), "tau": (0, 30)})

figure, (left, middle, right) = style.figure(1, 3, size=(style.WIDTH, 2.7))
fepi.plot(runs, left, title="Delay makes waves, memory calms them")
fepi.plot(chart, middle)
middle.set_title("Thresholds from the equations alone", fontsize=10)
fepi.plot(spread, right, title="An outbreak crosses a network")
Path(__file__).with_suffix(".png").write_bytes(png.encode(png.pixels(figure)))
