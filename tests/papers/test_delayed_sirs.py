import math

import numpy as np
import pytest

import fepi
from fepi.papers.delayed_sirs import discs, model, nudged, random_network, theory


@pytest.mark.parametrize(
    ("q", "d2", "delays"),
    [
        (1, 0.02, [23.065542, 27.055916, 33.159593, math.inf, math.inf]),
        (1, 0.08, [23.065542, 20.658597, 19.821440, 19.937095, 27.085015]),
        (0.95, 0.05, [33.319007, 33.124124, 33.805895, 37.350322, 231.112441]),
        (0.95, 0.08, [33.319007, 28.939453, 27.327168, 27.104301, 37.950027]),
    ],
)
def test_the_general_code_and_the_closed_form_give_the_threshold_of_each_mode(q, d2, delays):
    case, modes = model.with_parameters(q=q, d2=d2), [0, -0.5, -1, -2, -5]
    assert fepi.critical_delay(case, eigenvalue=modes).delays == pytest.approx(delays, abs=1e-6)
    assert [theory.critical_delay(case, mode)[0] for mode in modes] == pytest.approx(delays, abs=1e-6)


def test_the_closed_forms_of_the_equilibrium_and_its_threshold():
    assert list(fepi.critical_delay(model).state.values()) == pytest.approx(theory.endemic_state(model))
    assert fepi.reproduction_number(model.with_parameters(beta=theory.critical_beta(model))) == pytest.approx(
        1
    )


def grows(case, **settings):
    infected = fepi.simulate(case, nudged(case), 8000, **settings).I
    return infected.sel(time=slice(7000, 8000)).std() > infected.sel(time=slice(1000, 2000)).std()


@pytest.mark.parametrize("q", [1, 0.95])
def test_a_run_decays_two_percent_below_the_threshold_and_grows_above_it(q):
    delay = fepi.critical_delay(model.with_parameters(q=q)).delay
    below, above = (model.with_parameters(q=q, tau=share * delay) for share in (0.98, 1.02))
    assert not grows(below, rtol=1e-8) and grows(above, rtol=1e-8)


def test_euler_oscillates_from_its_own_threshold_on():
    delay = theory.euler_critical_delay(model.with_parameters(q=1), step=0.25)
    below, above = (model.with_parameters(q=1, tau=round(4 * delay + side) / 4) for side in (-1, 1))
    assert above.parameters["tau"] < 23
    assert not grows(below, method="euler", step=0.25) and grows(above, method="euler", step=0.25)


@pytest.mark.filterwarnings("ignore::fepi.NegativeDensityWarning")
def test_differences_between_nodes_grow_at_the_floquet_rate():
    case, network = model.with_parameters(q=1, tau=30, d2=0.05), random_network()
    rates = fepi.floquet(case, network)
    eigenvalues, vectors = np.linalg.eigh(network.laplacian.toarray())
    mode = vectors[:, abs(eigenvalues - rates.eigenvalues[rates.growth.argmax()]).argmin()]
    times = rates.period * np.array([15, 25])
    run = fepi.simulate(case, {"S": 41, "I": 38 + 1e-5 * mode, "R": 66}, times[-1], network, times, rtol=1e-8)
    early, late = run.I.std("node").values
    assert np.log(late / early) / np.ptp(times) == pytest.approx(rates.growth.max(), rel=0.01)


def test_four_discs_are_symmetric_and_leave_out_their_rims():
    grid = fepi.Grid((41, 41), spacing=0.1)
    raised = (
        discs(model, grid, [(1, 1), (1, 3), (3, 1), (3, 3)], radius=1)["I"]
        > theory.endemic_state(model)[1] + 0.005
    )
    assert raised.sum() == 4 * 305  # lattice points strictly within a circle of radius 10
    assert (raised == raised[::-1].T).all()


@pytest.mark.parametrize("arguments", [{"k": 0}, {"k": 100}, {"seed": -1}, {"seed": 0.5}])
def test_an_impossible_graph_is_refused(arguments):
    with pytest.raises(fepi.InputError, match="must be"):
        random_network(**arguments)
