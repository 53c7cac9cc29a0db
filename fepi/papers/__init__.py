"""The five papers that the notebooks teach, each imported on first use.

A paper's folder holds its `model`, its cases, its `claims` (see `fepi.papers.claims`) and `figures.py`.
"""

import importlib
from types import ModuleType

from fepi.errors import suggestion

NAMES = ("delayed_sirs", "forced_sir", "networked_sir", "svirs", "directed_sirs")


def __getattr__(name: str) -> ModuleType:
    if name not in NAMES:
        raise AttributeError(f"fepi has no paper {name!r}. {suggestion(name, NAMES)}")
    return importlib.import_module(f"{__name__}.{name}")


def __dir__() -> list[str]:
    return list(NAMES)
