"""`python -m fepi.solve.warm` compiles the schemes ahead of their first use."""

from fepi.model import Model
from fepi.solve import simulate


def warm() -> None:
    """Run each scheme once. They are the same machine code for every model and space."""
    decay = Model("y' = -y", {"q": 1}, order="q")
    simulate(decay, {"y": 1}, 1, method="pece", step=0.1)
    simulate(decay, {"y": 1}, 1)
    simulate(decay.with_parameters(q=0.5), {"y": 1}, 1)


if __name__ == "__main__":
    warm()
