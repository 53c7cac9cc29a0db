import functools
import http.server
import threading

import nbformat
import numpy as np
import pandas as pd
import pytest
from scipy.optimize import brentq

import fepi
from fepi.cli import catalogue
from fepi.io import download_jhu_cases
from fepi.papers import directed_sirs as paper
from fepi.papers.directed_sirs import figures, model, theory

RATES = [(0.1, 0.1), (0.1, 0), (0, 0.1)]
JHU = """Province/State,Country/Region,Lat,Long,5/29/22,5/30/22,5/31/22,6/1/22
,Cote d'Ivoire,7.5,-5.5,1,3,6,100
,Congo (Kinshasa),-4,21.8,0,0,10,100
,Papua New Guinea,-6.3,144,5,6,7,100
"""


def test_one_place():
    found = fepi.critical_delay(model)
    assert (found.delay, found.frequency) == pytest.approx((2.17528018, 0.73779878), abs=5e-9)
    assert fepi.equilibria(model)[-1].vector == pytest.approx([0.37333333, 10.70877193], abs=5e-9)
    assert fepi.reproduction_number(model) == pytest.approx(32.142857, abs=5e-7)


@pytest.mark.parametrize(
    ("mode", "delays"),
    [
        (-0.5, [2.27783014, 2.27955125, 2.17306609]),
        (-1 + 0.5j, [2.23936279, 2.23576064, 2.16475743]),
        (-1 + 1j, [2.10406001, 2.09570745, 2.16007238]),
        (-2 + 2j, [2.08267734, 2.06644868, 2.14785345]),
    ],
)
def test_the_table_of_complex_eigenvalues(mode, delays):
    for (d1, d2), delay in zip(RATES, delays, strict=True):
        case = model.with_parameters(d1=d1, d2=d2)
        for either in (mode, np.conj(mode)):
            assert fepi.critical_delay(case, eigenvalue=either).delay == pytest.approx(delay, abs=5e-9)
            assert theory.critical_delay(case, either) == pytest.approx(delay, abs=5e-9)


def test_the_polynomial_agrees_over_the_plane():
    rng = np.random.default_rng(0)
    for _ in range(40):
        case = model.with_parameters(d1=rng.uniform(0, 0.3), d2=rng.uniform(0, 0.3))
        mode = rng.uniform(0, 10) * (-1 + 1j * rng.uniform(-2, 2))
        grows = any(theory.conditions(case, mode).values())
        expected = 0 if grows else theory.critical_delay(case, mode)
        assert fepi.critical_delay(case, eigenvalue=mode).delay == pytest.approx(expected, rel=1e-8)


@pytest.mark.parametrize(("nodes", "delay"), [(3, 2.17528018), (4, 2.10406001), (6, 2.03755286)])
def test_the_directed_ring(nodes, delay):
    assert fepi.critical_delay(model, paper.ring(nodes)).delay == pytest.approx(delay, abs=5e-9)
    assert fepi.critical_delay(model, paper.ring(nodes).undirected()).delay == pytest.approx(2.17528018)


def test_the_population_runs_away_just_before_a_mode_grows():
    case = model.with_parameters(tau=0)
    assert brentq(lambda x: fepi.dispersion(case, x).growth[0], 0, 1) == pytest.approx(0.18129920, abs=5e-9)
    assert theory.runaway(case) == pytest.approx(0.18095238, abs=5e-9)
    for q, grows in [(0.964, False), (0.961, True)]:
        network = paper.random_network(0.05, q)
        assert (network.eigenvalues()[0].real > theory.runaway(case)) == grows
        run = fepi.simulate(case, paper.nudged(case, network), 3000, network, times=[2000, 2500, 3000])
        assert (np.diff(run["I"].mean("node"), 2)[0] > 0) == grows


def test_every_claim_keeps_its_reference():
    assert [o.claim.statement for o in paper.claims.check().outcomes if not o.on_reference] == []


def test_the_answers_that_the_text_gives():
    assert np.argmin([fepi.critical_delay(model, paper.ring(n)).delay for n in range(2, 11)]) == 7 - 2
    two_way = paper.random_network(0.1).undirected()
    assert fepi.critical_delay(model.with_parameters(d1=0), two_way).delay == pytest.approx(2.083, abs=5e-4)
    by_rate = [
        fepi.critical_delay(model.with_parameters(d1=d, d2=d), paper.ring(4)) for d in (0.05, 0.2, 0.5)
    ]
    assert list(map(float, by_rate)) == pytest.approx([2.133, 2.083, 2.175], abs=5e-4)
    assert (
        sum(fepi.critical_delay(model, paper.random_network(0.01, seed=s)).delay < 2.17 for s in range(50))
        == 6
    )


@pytest.mark.parametrize(("panel", "q"), [("a", 0.99), ("c", 0.999)])
def test_a_small_surplus_makes_the_calm_cases_of_figure_6_oscillate(panel, q):
    case, network = model.with_parameters(**paper.FIGURE_6[panel]), paper.random_network(0.1, q)
    with pytest.warns(fepi.NegativeDensityWarning):
        run = fepi.simulate(case, paper.nudged(case, network), 3000, network, progress=False)
    assert np.ptp(run["I"].values[-100:], axis=0).min() > 1


@pytest.mark.parametrize(
    ("values", "message"), [({"p": 2}, "probability"), ({"nodes": 1.5}, "whole"), ({"seed": -1}, "whole")]
)
def test_a_bad_network(values, message):
    with pytest.raises(fepi.InputError, match=message):
        paper.random_network(**values)


@pytest.mark.parametrize(
    ("name", "days", "total"),
    [
        ("WHO-COVID-19-africa.csv", 880, 11_876_899),
        ("time_series_covid19_confirmed_africa.csv", 861, 11_884_871),
    ],
)
def test_both_real_layouts_keep_all_of_africa(shared_data, name, days, total):
    cases = paper.in_africa(fepi.read_cases(shared_data / "cases" / name))
    assert (cases.shape, cases.sum().sum()) == ((days, 54), total)
    assert figures.reported(cases).axes[0].get_yticklabels()[-1].get_text() == "South Africa"


@pytest.mark.parametrize(("region", "start"), [("France", "2021-01-01"), ("Chad", "2023-01-01")])
def test_a_table_of_another_place_or_time_is_refused(region, start):
    with pytest.raises(fepi.InputError, match="no cases of an African country"):
        paper.in_africa(pd.DataFrame({region: [1, 2]}, pd.date_range(start, periods=2)))


@pytest.fixture
def figure_9(tmp_path):
    """The notebook's own cell, with its download pointed at a server on loopback, and what that was asked."""
    asked = []

    class Handler(http.server.BaseHTTPRequestHandler):
        def do_GET(self):
            asked.append(self.path)
            self.send_response(200)
            self.end_headers()
            self.wfile.write(JHU.encode())

        def log_message(self, *_):
            pass

    notebook = nbformat.read(catalogue.find("directed_sirs")[1], as_version=4)
    (source,) = (cell.source for cell in notebook.cells if "download_jhu_cases()" in cell.source)
    defaults = {name: parameter.default for name, parameter in catalogue.parameters(notebook).items()}
    with http.server.HTTPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        address = f"http://127.0.0.1:{server.server_port}/cases.csv"
        local = functools.partial(download_jhu_cases, folder=tmp_path / "cache", url=address)
        names = {"fepi": fepi, "paper": paper, "figures": figures, "download_jhu_cases": local}
        yield (lambda **parameters: exec(source, names | defaults | parameters)), asked
        server.shutdown()


def test_figure_9_downloads_only_on_request(figure_9, tmp_path, capsys, monkeypatch):
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    cell, asked = figure_9
    cell()
    assert "set cases_file" in capsys.readouterr().out
    (tmp_path / "mine.csv").write_text(JHU.replace("0,0,10", "0,0,20"))
    cell(cases_file=str(tmp_path / "mine.csv"), download=True)
    assert (capsys.readouterr().out, asked) == ("2 countries, 26 cases\n", [])
    cell(download=True)
    assert (capsys.readouterr().out, asked) == ("2 countries, 16 cases\n", ["/cases.csv"])
