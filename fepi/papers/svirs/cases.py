"""The paper's system (1), at the values of its Examples 3 and 4, and its other cases."""

from fepi.model import Model

model = Model(
    """
    S' = Lambda - beta*S*I + mu*R - (eta + d)*S
    V' = eta*S - beta1*V*I - d*V
    I' = beta*S*I + beta1*V*I - (gamma + d)*I
    R' = gamma*I - (mu + d)*R
    """,
    parameters={
        "Lambda": 2,
        "beta": 0.07,
        "beta1": 0.001,
        "mu": 0.2,
        "eta": 0.4,
        "gamma": 0.6,
        "d": 0.01,
        "alpha": 0.95,
    },
    order="alpha",
    infected=["I"],
)

initial = {"S": 100.0, "V": 50.0, "I": 10.0, "R": 0.0}
"""The start of Examples 3 and 4, which run to t = 100 with PECE at step 0.05."""

example_1 = {"Lambda": 1, "gamma": 0.5, "eta": 0.25, "mu": 0.4, "d": 0.025}
"""The rates that Examples 1 and 2 share. They vary beta, at beta1 = 0.001, 0.012 and 0.005."""
