import numpy as np
import pytest
from scipy.integrate import solve_ivp

import fepi
from fepi.papers import networked_sir as paper
from fepi.papers.networked_sir import theory


def alone(case, alpha, t_end=1000, **options):
    model, susceptible = paper.CASES[case]
    return fepi.simulate(model.with_parameters(alpha=alpha), paper.outbreak(susceptible), t_end, **options)


@pytest.mark.parametrize("claim", paper.claims.entries, ids=lambda claim: claim.statement)
def test_claims_keep_their_reference_and_explain_each_disagreement(claim):
    outcome = claim.check()
    assert outcome.on_reference, outcome.computed
    assert outcome.verdict == "reproduced" or claim.note


@pytest.mark.parametrize(
    ("case", "alpha", "state"),
    [
        ("Set 1, raised", 1, [19.9203187, 0, 4930.2814261]),
        ("Set 1, raised", 0.99, [19.5395755, 0.0011601176, 4673.5517597]),
        ("Set 2, raised", 1, [4.15, 192.1198795, 19.7292327]),
        ("Set 2, raised", 0.99, [4.1227021, 180.4747721, 19.2300380]),
    ],
)
def test_auto_gives_the_converged_states(case, alpha, state):
    end = alone(case, alpha, rtol=1e-6).to_dataarray().values[:, -1]
    assert end == pytest.approx(state, rel=1e-5, abs=1e-9)


@pytest.mark.parametrize(
    ("case", "alpha", "state"),
    [
        ("Set 1, not raised", 0.99, [25.180790, 0.945097, 4847.9059]),
        ("Set 1, not raised", 1, [19.793913, 0.079479, 4853.44995]),
        ("Set 2, not raised", 0.99, [4.162845, 192.557125, 18.741860]),
        ("Set 2, not raised", 1, [4.143392, 192.433651, 18.987179]),
    ],
)
def test_euler_gives_the_twelve_iterated_values(case, alpha, state):
    end = alone(case, alpha, 1001 * 0.04, method="euler", step=0.04).to_dataarray().values[:, -1]
    assert end == pytest.approx(state, rel=2e-8, abs=1e-6)


@pytest.mark.parametrize(
    ("alpha", "peak", "day", "end", "raised_peak"),
    [
        (1, 4023.1, 0.710, 16.2, 4023.1),
        (0.9, 3968.7, 0.586, 41.6, 4266.8),
        (0.8, 3917.7, 0.476, 113, 4403.7),
        (0.7, 3868.7, 0.376, 338, 4491.5),
    ],
)
def test_the_effect_of_the_order(alpha, peak, day, end, raised_peak):
    options = {"times": np.geomspace(0.01, 1000, 20_000), "rtol": 1e-6}
    plain, raised = (theory.peak(alone(f"Set 1, {r}", alpha, **options)) for r in ("not raised", "raised"))
    assert (plain["peak"], raised["peak"]) == pytest.approx((peak, raised_peak), abs=0.1)
    assert (plain["day of peak"], plain["day at 1%"]) == pytest.approx((day, end), rel=5e-3)


def test_an_infection_that_stays_has_no_day_at_one_percent():
    assert np.isnan(theory.peak(alone("Set 2, raised", 1))["day at 1%"])


def test_l_along_the_network_run_agrees_with_scipy():
    towns, times = paper.small_world(), np.linspace(0, 10, 101)
    model, start = paper.model.with_parameters(**paper.set_1, alpha=1), paper.outbreak(5000, towns)

    def rates(t, flat):
        s, i, r = state = flat.reshape(3, -1)
        local = [5 - 0.003 * s * i - 0.251 * s, 0.003 * s * i - 0.311 * i, 0.3 * i + 0.25 * s - 0.001 * r]
        return (local + 0.01 * state @ towns.laplacian).ravel()

    first = np.concatenate([np.full(100, 5000), start["I"], np.zeros(100)])
    s, i, r = solve_ivp(rates, (0, 10), first, "DOP853", times, rtol=1e-10, atol=1e-16).y.reshape(3, 100, -1)
    ours = theory.lyapunov(model, fepi.simulate(model, start, 10, towns, times, rtol=1e-7))
    assert ours.values == pytest.approx((i**2 + (s + i + r - 5000) ** 2).sum(axis=0) / 2, rel=1e-4)


@pytest.mark.parametrize("alpha", [1, 0.9, 0.7])
def test_l1_starts_infinite_and_then_falls(alpha):
    towns, model = paper.small_world(), paper.model.with_parameters(alpha=alpha)
    run = fepi.simulate(model, paper.outbreak(200, towns), 100, towns, np.arange(101), rtol=1e-6)
    values = theory.lyapunov(model, run).values
    assert values[0] == np.inf and (np.diff(values) < 0).all() and values[-1] > 0


def test_the_presets_of_the_panel_are_the_four_cases():
    board = fepi.explore(
        paper.either,
        paper.small_world,
        initial=paper.outbreak,
        t_end=10,
        controls=paper.CONTROLS,
        presets=paper.PRESETS,
    )
    towns = paper.small_world()
    for label, (model, susceptible) in paper.CASES.items():
        board.reset(label)
        run = fepi.simulate(model, paper.outbreak(susceptible, towns), 10, towns)
        assert board.run["I"].values[-1] == pytest.approx(run["I"].values[-1], rel=1e-3)


def test_rewiring_is_a_probability():
    with pytest.raises(fepi.InputError, match="probability"):
        paper.small_world(25)
