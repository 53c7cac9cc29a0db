"""Where an epidemic spreads: a network of places, or a grid of cells."""

from fepi.space.grid import Grid
from fepi.space.network import Network

__all__ = ["Grid", "Network"]
