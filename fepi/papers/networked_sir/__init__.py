"""Li et al., "Global asymptotic stability of a networked fractional SIR model"."""

from fepi.papers.networked_sir.cases import model, outbreak, plain, set_1, set_2, small_world

__all__ = ["model", "outbreak", "plain", "set_1", "set_2", "small_world"]
