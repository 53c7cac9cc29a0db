"""Simulation: one entry point, three methods."""

from fepi.solve.simulation import simulate

__all__ = ["simulate"]
