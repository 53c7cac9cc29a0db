"""Zheng, Shen, Zhou and Guan: a delayed SIRS model on a directed random network."""

from fepi.papers.directed_sirs.cases import CONTROLS, FIGURE_6, PRESETS, model, nudged, random_network, ring

__all__ = ["CONTROLS", "FIGURE_6", "PRESETS", "model", "nudged", "random_network", "ring"]
