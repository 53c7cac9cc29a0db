"""Wang et al., "Bifurcation and spectral entropy complexity of a fractional-order SVIRS epidemic system"."""

from fepi.papers.svirs.cases import example_1, initial, model

__all__ = ["example_1", "initial", "model"]
