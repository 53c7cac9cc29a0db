"""Li, Huang, Li, Fan, Hao, Wang and Cui: the global stability of a fractional SIR model on a network."""

from fepi.papers.networked_sir.cases import (
    CASES,
    CONTROLS,
    PRESETS,
    either,
    model,
    outbreak,
    plain,
    set_1,
    set_2,
    small_world,
)
from fepi.papers.networked_sir.claims import claims

__all__ = [
    "CASES",
    "CONTROLS",
    "PRESETS",
    "claims",
    "either",
    "model",
    "outbreak",
    "plain",
    "set_1",
    "set_2",
    "small_world",
]
