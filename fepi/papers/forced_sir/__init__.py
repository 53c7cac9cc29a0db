"""Yang, Zheng, Shen and Guan, "Hopf bifurcation and patterns in a modified SIR model"."""

from fepi.papers.forced_sir.cases import model
from fepi.papers.forced_sir.claims import claims

__all__ = ["claims", "model"]
