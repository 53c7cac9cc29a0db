"""From equation text to SymPy, and from there to compiled kernels."""

from fepi.model.model import Model

__all__ = ["Model"]
