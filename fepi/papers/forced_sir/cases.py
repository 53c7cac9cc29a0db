"""The paper's model (its eq. 11; eq. 3 at the default gamma = 0) and the cases of its figures."""

from fepi.model import Model

model = Model(
    """
    imported = b2 * (1 + gamma*cos(2*(mu_c - phi)*t)) * S
    local = b3 * S * I^2
    S' = b1 - imported - local
    I' = imported + local - (b4 + b5)*I
    """,
    parameters={
        "b1": 1.0,
        "b2": 0.1,
        "b3": 1.0,
        "b4": 1.0,
        "b5": 0.1,
        "d1": 0.7,
        "d2": 0.1,
        "gamma": 0.0,
        "phi": 1.1,
        "mu_c": 1.0,
    },
    diffusion={"S": "d1", "I": "d2"},
    infected=["I"],
)
