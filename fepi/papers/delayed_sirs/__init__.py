"""Zhou, Ye, Arenas, Gómez and Zhao: a delayed SIRS model of Caputo order q on a network."""

from fepi.papers.delayed_sirs.cases import model

__all__ = ["model"]
