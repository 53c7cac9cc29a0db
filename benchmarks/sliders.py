"""How long a slider takes to answer, from its new value to the PNG that goes to the browser.

Run `python benchmarks/sliders.py` on a quiet machine. Compilation is left out.
"""

import os
import statistics
import time
from collections.abc import Callable, Iterable
from typing import Any
from unittest import mock

import networkx as nx

import fepi

TARGETS = {"one node": 0.3, "a threshold": 0.3, "100 nodes": 1.0}


def slider_seconds(clock: Callable[[], float] = time.perf_counter) -> dict[str, float]:
    """The median seconds of an answer for each case in `TARGETS`, with the fractional delayed SIRS model."""
    model = fepi.papers.delayed_sirs.model.with_parameters(q=0.95, tau=30)
    network = fepi.Network(nx.gnm_random_graph(100, 250, seed=0))
    delays = (28, 30, 32, 34, 35, 36, 38)

    def threshold(q: float = 0.95) -> Any:
        return fepi.critical_delay(model.with_parameters(q=q), network)

    with mock.patch.dict(os.environ, FEPI_STILL="0"):
        one_node = fepi.explore(model, t_end=2000, controls=["tau"])
        thresholds = fepi.view.panel(threshold, {"q": (0.8, 1.0)})
        many_nodes = fepi.explore(model, network, t_end=2000, controls=["tau"])
    return {
        "one node": _median(one_node, "tau", delays, clock),
        "a threshold": _median(thresholds, "q", (0.88, 0.9, 0.92, 0.94, 0.96, 0.98, 1.0), clock),
        "100 nodes": _median(many_nodes, "tau", delays, clock),
    }


def _median(panel: Any, name: str, values: Iterable[float], clock: Callable[[], float]) -> float:
    seconds = []
    for value in values:
        before, start = panel.figure, clock()
        panel.inputs[name].value = value
        seconds.append(clock() - start)
        if panel.figure is None or panel.figure is before:
            raise RuntimeError(f"The panel did not answer {name} = {value}: {panel.messages}")
    return statistics.median(seconds)


if __name__ == "__main__":
    for case, seconds in slider_seconds().items():
        print(f"{case}: {seconds:.3f} s (target {TARGETS[case]} s)")
