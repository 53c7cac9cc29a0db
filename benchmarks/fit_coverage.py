"""How often the 95% intervals of `fepi.fit` hold the true order and delay.

    python benchmarks/fit_coverage.py [--repeats 40]

Each repeat draws new noise on one outbreak, and fits the transmission rate, the order and the delay from a
wrong guess. The outbreak comes from PECE at a fine step, so the solver that fits did not make the data. The
exit status is 1 if a count is further from 95% than chance allows.
"""

import argparse
import sys
import time

import numpy as np
import pandas as pd
from scipy import stats

import fepi

MODEL = fepi.Model(
    """
    new = beta*S*I/N * exp(-I(t - tau)/K)
    S' = -new
    I' = new - gamma*I
    """,
    parameters={"beta": 0.6, "q": 1, "tau": 3, "gamma": 0.3, "N": 10_000, "K": 200},
    order="q",
)
TRUTH = {"beta": 0.9, "q": 0.85, "tau": 6.0}
FREE = {"beta": (0.2, 3), "q": (0.5, 1), "tau": (0, 20)}
JUDGED = ["q", "tau"]
START = {"S": 9990, "I": 10}
DAYS = np.arange(2.0, 61, 2)
NOISE = {
    "least squares": lambda random, mean: random.normal(mean, 15),
    "poisson": lambda random, mean: random.poisson(mean),
    "negative binomial": lambda random, mean: random.negative_binomial(50, 50 / (50 + mean)),
}


def trial(likelihood: str, seed: int, mean: np.ndarray) -> list[dict]:
    random = np.random.default_rng([list(NOISE).index(likelihood), seed])
    data = pd.DataFrame({"I": NOISE[likelihood](random, mean)}, DAYS)
    found = fepi.fit(
        MODEL, data, START, FREE, likelihood=likelihood, starts=1, intervals=JUDGED, rtol=1e-5, progress=False
    )
    return [
        {
            "likelihood": likelihood,
            "name": name,
            "estimate": found.parameters[name],
            "width": high - low,
            "covered": low <= TRUTH[name] <= high,
        }
        for name, (low, high) in found.intervals.items()
    ]


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--repeats", type=int, default=40, help="data sets for each likelihood")
    repeats = parser.parse_args().repeats
    truth = MODEL.with_parameters(**TRUTH)
    mean = fepi.simulate(truth, START, DAYS[-1], times=DAYS, method="pece", step=0.002).I.values
    rows = [row for kind in NOISE for seed in range(repeats) for row in trial(kind, seed, mean)]
    groups = pd.DataFrame(rows).groupby(["likelihood", "name"], sort=False)
    table = groups.agg(estimate=("estimate", "mean"), width=("width", "mean"), covered=("covered", "sum"))
    print(f"True values: {TRUTH}\n{table.round(3)}")
    fewest, most = stats.binom.interval(0.998, repeats, 0.95)
    print(f"Of {repeats}, chance allows {fewest:.0f} to {most:.0f}. {time.process_time():.0f} s of CPU.")
    return 0 if table["covered"].between(fewest, most).all() else 1


if __name__ == "__main__":
    sys.exit(main())
