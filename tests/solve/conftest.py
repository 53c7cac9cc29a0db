"""Problems with exact solutions, and the direct O(n²) sums that the fast memory must equal."""

import math

import numpy as np
import pytest
from pymittagleffler import mittag_leffler

import fepi


class Exact:
    """Each method returns the arguments of `simulate`, and the solution as a function of time."""

    @staticmethod
    def relaxation(q, rate=1.0, t_end=10.0):
        model = fepi.Model("y' = -rate*y", {"rate": rate, "q": q}, order="q")
        problem = {"model": model, "initial": {"y": 1}, "t_end": t_end}
        return problem, lambda t: {"y": mittag_leffler(-rate * t**q, q, 1.0).real}

    @staticmethod
    def diethelm(q):
        """The equation of Diethelm, Ford and Freed."""
        model = fepi.Model(
            "y' = a*t^(8 - q) - b*t^(4 - q/2) + c + (1.5*t^(q/2) - t^4)^3 - abs(y)^1.5",
            {
                "q": q,
                "a": 40320 / math.gamma(9 - q),
                "b": 3 * math.gamma(5 + q / 2) / math.gamma(5 - q / 2),
                "c": 2.25 * math.gamma(q + 1),
            },
            order="q",
        )
        problem = {"model": model, "initial": {"y": 0}, "t_end": 1.0}
        return problem, lambda t: {"y": t**8 - 3 * t ** (4 + q / 2) + 2.25 * t**q}

    @staticmethod
    def polynomials(p, q, tau, sigma, k=1):
        """x = 1 + kt + t², y = 2 + t³, with two orders, two delays and a history that is not constant."""
        model = fepi.Model(
            """
            X = 1 + k*t + t^2
            Y = 2 + t^3
            x' = a1*t^(1 - p) + a2*t^(2 - p) - x*y(t - tau)/4 + X*Y(t - tau)/4
            y' = b3*t^(3 - q) + x(t - sigma) - X(t - sigma) - y + Y
            """,
            {"p": p, "q": q, "tau": tau, "sigma": sigma, "k": k}
            | {"a1": k / math.gamma(2 - p), "a2": 2 / math.gamma(3 - p), "b3": 6 / math.gamma(4 - q)},
            order={"x": "p", "y": "q"},
        )

        def solution(t):
            return {"x": 1 + k * t + t**2, "y": 2 + t**3}

        return {"model": model, "initial": solution(0), "t_end": 2.0, "history": solution}, solution

    @staticmethod
    def error(case, **settings):
        """The largest error of a run, relative to the size of each variable."""
        problem, solution = case
        run = fepi.simulate(**problem, **settings)
        truth = solution(run.time.values)
        return max(np.abs(run[name].values - x).max() / np.abs(x).max() for name, x in truth.items())


@pytest.fixture(scope="session")
def exact():
    return Exact


@pytest.fixture(scope="session")
def direct_sums():
    def solve(model, start, laplacian, step, steps, method):
        """States [step, variable, node], from a constant history."""
        y = np.zeros((steps + 1, *np.shape(start)))
        f = np.zeros_like(y)
        y[0] = start

        def field(n):
            back = np.maximum(n - model.delays / step, 0)
            lagged = [y[int(k)] + (k % 1) * (y[math.ceil(k)] - y[int(k)]) for k in back]
            flow = model.diffusion_rates[:, None] * (laplacian @ y[n].T).T
            return model.rhs(y[n], lagged, n * step) + flow

        for n in range(steps):
            f[n] = field(n)
            k = np.arange(n, -1, -1.0)
            for v, q in enumerate(model.orders):
                y[n + 1, v] = y[0, v] + step**q / math.gamma(q + 1) * ((k + 1) ** q - k**q) @ f[: n + 1, v]
            if method == "pece":
                predicted = field(n + 1)
                for v, q in enumerate(model.orders):
                    a = (k + 2) ** (q + 1) - 2 * (k + 1) ** (q + 1) + k ** (q + 1)
                    a[0] = n ** (q + 1) - (n - q) * (n + 1) ** q
                    y[n + 1, v] = y[0, v] + step**q / math.gamma(q + 2) * (a @ f[: n + 1, v] + predicted[v])
        return y

    return solve


@pytest.fixture(scope="session")
def sirs():
    """Three orders, two delays, a forcing and diffusion: a little of everything."""
    return fepi.Model(
        """
        new = beta*(1 + 0.2*sin(t))*S(t - tau)*I(t - tau)
        S' = mu - new - mu*S + nu*R(t - sigma)
        I' = new - (gamma + mu)*I
        R' = gamma*I - mu*R - nu*R(t - sigma)
        """,
        {"beta": 0.9, "gamma": 0.3, "mu": 0.05, "nu": 0.02, "tau": 0.737, "sigma": 0.3}
        | {"q1": 0.7, "q2": 0.9, "q3": 1, "d1": 0.03, "d2": 0.08},
        order={"S": "q1", "I": "q2", "R": "q3"},
        diffusion={"S": "d1", "I": "d2"},
        infected=["I"],
    )
