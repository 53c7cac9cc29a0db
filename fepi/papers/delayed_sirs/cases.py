"""The paper's model, its networks and starts, and the cases of its figures."""

import fepi

model = fepi.Model(
    """
    new = beta * S(t - tau) * I(t - tau)
    S' = Lambda - new - mu*S + nu*R
    I' = new - (gamma + mu + alpha)*I
    R' = gamma*I - (mu + nu)*R
    """,
    parameters={
        "Lambda": 5,
        "beta": 0.006,
        "mu": 0.035,
        "nu": 0.05,
        "gamma": 0.2,
        "alpha": 0.01,
        "tau": 30,
        "q": 0.95,
        "d1": 0.01,
        "d2": 0.08,
    },
    order="q",
    diffusion={"S": "d1", "I": "d2"},
    infected=["I"],
)
