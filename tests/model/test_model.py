import math
import pickle

import numpy as np
import pytest

import fepi

SIRS = """
    new = beta * S(t - tau) * I(t - tau)  # a named term
    S' = 5 - new - mu*S
    I' = new - 0.25*I
"""
VALUES = {"beta": 0.006, "mu": 0.035, "tau": 30, "q": 0.9, "d": 0.02}


@pytest.fixture
def model():
    return fepi.Model(SIRS, VALUES, order={"S": "q"}, diffusion={"I": "4*d"}, infected=["I"])


def test_settings_follow_the_parameters(model):
    changed = model.with_parameters(q=0.5, d=1, tau=2)
    assert (changed.orders.tolist(), changed.diffusion_rates.tolist()) == ([0.5, 1], [0, 4])
    assert (changed.delays.tolist(), changed.delay_names) == ([2], ("tau",))
    assert model.parameters == VALUES


def test_the_right_hand_side_and_its_jacobians(model):
    np.testing.assert_allclose(model.rhs([10, 2], [[20, 5]]), [5 - 0.6 - 0.35, 0.6 - 0.5])
    now, late = model.jacobians([10, 2], [[20, 5]])
    np.testing.assert_allclose(now, [[-0.035, 0], [0, -0.25]])
    np.testing.assert_allclose(late, [[-0.03, -0.12], [0.03, 0.12]])


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("-x^2", -9),
        ("2^x^2", 512),
        ("2**-x", 0.125),
        ("12/x/2", 2),
        ("1 - x - 1", -3),
        ("2*-x", -6),
        ("1.5e1 + .5", 15.5),
        ("cos(pi*x)", -1),
        ("min(x, 2, 5) + max(x, 4)", 6),
        ("2 × x − 1", 5),
        ("x +\n  1\n  - 2", 2),
    ],
)
def test_arithmetic_reads_as_on_paper(text, value):
    assert fepi.Model(f"x' = {text}").rhs([3])[0] == pytest.approx(value)


@pytest.mark.parametrize(
    "name", ["S", "I", "E", "N", "O", "beta", "gamma", "lambda", "β", "Λ", "import", "math", "x0", "p0", "_"]
)
def test_any_other_name_is_the_users_own(name):
    as_rate = fepi.Model(f"y' = -{name}*y", {name: 2})
    as_variable = fepi.Model(f"{name}' = -k*{name}", {"k": 2})
    assert fepi.simulate(as_rate, {"y": 1}, 1).y[-1] == pytest.approx(math.exp(-2), rel=1e-3)
    assert fepi.simulate(as_variable, {name: 1}, 1)[name][-1] == pytest.approx(math.exp(-2), rel=1e-3)


def test_a_delayed_term_delays_all_that_is_in_it():
    model = fepi.Model("f = t*x(t - 1)\nx' = f - f(t - 2)")
    assert model.delays.tolist() == [1, 3]
    assert model.rhs([0], [[7], [5]], t=10)[0] == 10 * 7 - 8 * 5


def test_a_forcing_of_amplitude_zero_is_none():
    model = fepi.Model("x' = (1 + a*cos(t))*x", {"a": 0})
    assert model.autonomous
    assert not model.with_parameters(a=0.1).autonomous


def test_a_model_travels_by_pickle(model):
    assert pickle.loads(pickle.dumps(model)) == model != model.with_parameters(tau=1)


def test_the_typeset_equations(model):
    latex = model._repr_latex_()
    assert all(part in latex for part in (r"\beta", r"\tau", "D^{q}", "0.006"))


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("S' = -bta*S", "unknown name 'bta'. Did you mean 'beta'"),
        ("S' = 1\n\nI' = 2 S", "line 3.*operator is missing"),
        ("S' = (1 + S", "line 1.*bracket"),
        ("S' = 1 +", "missing at the end"),
        ("import os", "not an equation"),
        ("S' = __import__('os').getcwd()", "not code"),
        ("S' = [S for S in (1, 2)]", "not code"),
        ("S' = eval(S)", "unknown function 'eval'"),
        ("S' = S(t + 1)", "negative"),
        ("S' = S(t - S)", "state-dependent"),
        ("S' = S(t/2)", "time-dependent"),
        ("S' = S(1 - beta)", "for a past value"),
        ("S' = beta(1 - S)", "not a function"),
        ("S' = 1\nS' = 2", "defined twice"),
        ("a = b\nb = a\nS' = a", "defined by itself"),
        ("beta' = 1", "also a parameter"),
        ("t' = 1", "fixed meaning"),
        ("a = 1", "no differential equation"),
        ("S' = 1/0", "finite real"),
        ("S' = 9^9^9^9", "too large"),
        ("S' = " + "(" * 99 + "S" + ")" * 99, "nested"),
        ("S' = exp(1, 2)", "one argument"),
    ],
)
def test_bad_equations_name_their_cause(text, cause):
    with pytest.raises(fepi.InputError, match=cause):
        fepi.Model(text, {"beta": 1})


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"order": 0}, r"outside \(0, 1\]"),
        ({"order": 1.5}, r"outside \(0, 1\]"),
        ({"order": "S"}, "parameters only"),
        ({"order": {"s": 0.5}}, "Did you mean 'S'"),
        ({"diffusion": {"S": -1}}, "negative"),
        ({"diffusion": 0.1}, "must be a mapping"),
        ({"infected": ["i"]}, "Did you mean 'I'"),
        ({"parameters": VALUES | {"tau": -1}}, "delay tau is negative"),
        ({"parameters": VALUES | {"tau": [1, 2]}}, "cannot vary"),
        ({"parameters": VALUES | {"mu": math.nan}}, "'mu' is NaN"),
        ({"parameters": VALUES | {"mu": "0.1"}}, "must be a number"),
        ({"parameters": VALUES | {"a b": 1}}, "cannot name a parameter"),
    ],
)
def test_bad_settings_name_their_cause(changes, cause):
    with pytest.raises(fepi.InputError, match=cause):
        fepi.Model(**{"equations": SIRS, "parameters": VALUES, **changes})


def test_a_misspelt_change_gets_a_suggestion(model):
    with pytest.raises(fepi.InputError, match="Did you mean 'tau'"):
        model.with_parameters(tua=1)
