"""Epidemic models with memory, delay and space: type the equations once, and derive the rest.

The names listed here are the public interface. Each is imported on first use, so that a script which only
simulates never pays for Matplotlib or the widgets.
"""

import importlib
import sys
from typing import Any

from fepi._version import __version__
from fepi.errors import FepiWarning, InputError, NegativeDensityWarning, SimulationError, StabilityWarning

_HOMES = {
    "model": ["Model"],
    "space": ["Grid", "Network"],
    "io": ["load", "read_cases", "read_network", "read_populations", "save"],
    "solve": ["simulate"],
    "analysis.equilibria": ["equilibria"],
    "analysis.reproduction": ["reproduction_number"],
    "analysis.dispersion": ["dispersion"],
    "analysis.delay": ["critical_delay"],
    "analysis.turing": ["turing_threshold"],
    "analysis.chart": ["stability_chart"],
    "analysis.bifurcations": ["bifurcations"],
    "analysis.floquet": ["floquet"],
    "study.classify": ["classify"],
    "study.entropy": ["spectral_entropy"],
    "study.verify": ["verify"],
    "study.sweep": ["sweep"],
    "study.fit": ["fit"],
    "view": ["explore", "plot"],
}
_MODULE_OF = {name: f"fepi.{module}" for module, names in _HOMES.items() for name in names}

__all__ = [
    "FepiWarning",
    "InputError",
    "NegativeDensityWarning",
    "SimulationError",
    "StabilityWarning",
    "__version__",
    *_MODULE_OF,
]


def __getattr__(name: str) -> Any:
    if name in ("papers", "view"):
        return importlib.import_module(f"fepi.{name}")
    if name not in _MODULE_OF:
        raise AttributeError(f"module 'fepi' has no attribute {name!r}")
    globals()[name] = value = getattr(importlib.import_module(_MODULE_OF[name]), name)
    return value


def __dir__() -> list[str]:
    return [*__all__, "papers", "view"]


if "ipykernel" in sys.modules:
    importlib.import_module("fepi.view.notices").shorten_warnings()
