import numpy as np
import pytest
from pytest import approx

import fepi
from fepi.papers import forced_sir as paper
from fepi.papers.forced_sir import model, theory


def amplitude(case, t_end=600, **scheme):
    times = np.linspace(t_end - 50, t_end, 20001)
    return np.ptp(fepi.simulate(case, {"S": 1, "I": 1}, t_end, times=times, **scheme).I.values)


@pytest.mark.parametrize("seed", range(3))
def test_the_papers_formulas_agree_with_the_general_code_at_random_rates(seed):
    rng = np.random.default_rng(seed)
    case = model.with_parameters(b1=rng.uniform(0.7, 1.2), b2=rng.uniform(0.03, 0.12), b5=rng.uniform(0, 0.3))
    for name, values in theory.hopf_points(case).items():
        points = fepi.bifurcations(case, name, (0.5 * min(values), 1.5 * max(values))).points
        assert [point.value for point in points] == approx(values, 1e-9)
        closed = [theory.lyapunov(case.with_parameters(**{name: value})) for value in values]
        assert [point.lyapunov for point in points] == approx(closed, 1e-7)


@pytest.mark.parametrize(
    ("change", "expected"),
    [({"b1": 0.5}, 0.540963), ({"b2": 0.05}, 1.207972), ({"b3": 0.5}, 1.530128), ({"b4": 1.9}, 1.760885)],
)
def test_the_converged_amplitudes(change, expected):
    assert amplitude(model.with_parameters(**change), rtol=1e-7) == approx(expected, 1e-5)


@pytest.mark.parametrize(
    ("name", "bracket", "expected"),
    [
        ("b2", (0.05, 0.2), 0.112752),
        ("b3", (0.1, 0.5), 0.182656),
        ("b3", (0.5, 2), 1.070850),
        ("b4", (0.8, 2), 0.979778),
        ("b4", (2, 4), 2.911574),
    ],
)
@pytest.mark.filterwarnings("ignore::fepi.StabilityWarning")
def test_euler_moves_each_hopf_point(name, bracket, expected):
    value = theory.euler_threshold(model, name, bracket)
    assert value == approx(expected, abs=1e-6)
    sides = [model.with_parameters(**{name: value * factor}) for factor in (0.97, 1.03)]
    low, high = sorted(amplitude(case, 5000, method="euler", step=0.1) for case in sides)
    assert low < 1e-3 < 0.05 < high


def test_unforced_the_comparison_function_touches_zero_at_turings_threshold():
    found = fepi.turing_threshold(model, "d1", (0.1, 2))
    curve = theory.comparison(
        model.with_parameters(d1=found.value), -found.eigenvalue + np.array([-0.1, 0, 0.1])
    )
    assert curve.isel(t=0).values == approx([0.01 * 0.1 * found.value, 0, 0.01 * 0.1 * found.value], abs=1e-7)


@pytest.mark.parametrize(
    ("case", "printed"), [("6A, B", 0.0151), ("6C, D", -1.3945), ("7A, B", -2.1698), ("7C, D", -2.3955)]
)
def test_the_four_printed_minima(case, printed):
    values = theory.comparison(
        model.with_parameters(**paper.FORCED[case]), np.arange(0, 10, 0.01), samples=2001
    )
    assert float(values.min()) == approx(printed, abs=5e-5)


def test_a_comparison_about_a_negative_state_is_refused():
    with pytest.raises(fepi.InputError, match="not positive"):
        theory.comparison(model.with_parameters(gamma=20), 1)


def test_the_answers_to_the_exercises():
    counts = [
        len(fepi.bifurcations(model.with_parameters(b2=b2), "b1", (0.2, 1.2)).points) for b2 in (0.137, 0.138)
    ]
    assert counts == [2, 0]
    (root,) = fepi.dispersion(model, 0)
    assert -2 * root.real / abs(root) ** 2 == approx(0.0627, abs=5e-5)
    assert not fepi.floquet(model.with_parameters(gamma=0.9, d1=0.74), -3.75).stable
    faint = model.with_parameters(**paper.FORCED["6C, D"])
    assert (fepi.floquet(faint, [-3.54, -3.56, -4.02, -4.04]) > 0).tolist() == [False, True, True, False]
    assert [fepi.floquet(faint, fepi.Grid((n, n), 0.4, "periodic")).stable for n in (12, 48)] == [True, False]
