"""Real files from outside the project, with answers that were counted independently."""

import gzip

import numpy as np
import pandas as pd
import pytest
from scipy import sparse

import fepi
from fepi.io import read_series

pytestmark = pytest.mark.filterwarnings("error::fepi.FepiWarning")

NETWORKS = [  # file, nodes, edges, directed, summed weight, self-loops
    ("flights-airport.csv", 305, 5366, True, 7_009_728, 0),
    ("mobility_2011-2015_statelevel.csv", 51, 2329, True, 10_661_932, 0),
    ("country-borders-africa.csv", 54, 105, False, None, 0),
    ("sweden_commuting_2018_matrix.csv", 21, 441, True, 4_971_919, 21),
    ("as20graph.txt", 6474, 13_895, False, None, 1323),
    ("out.opsahl-usairport", 1574, 28_236, True, 791_333_643, 0),
    ("USAir97.net", 332, 2126, False, 153.3864, 0),
    ("USAir.mat", 332, 2126, False, None, 0),
    ("Ragusa16.mtx", 24, 81, True, 113, 10),
    ("US Airports.gexf", 235, 1297, False, None, 0),
]


@pytest.mark.parametrize(("name", "nodes", "edges", "directed", "weight", "loops"), NETWORKS)
def test_networks_plain_and_gzipped(shared_data, tmp_path, name, nodes, edges, directed, weight, loops):
    path, packed = shared_data / "networks" / name, tmp_path / "network.gz"
    packed.write_bytes(gzip.compress(path.read_bytes(), 1))
    for net in (fepi.read_network(path), fepi.read_network(packed)):
        assert (len(net.nodes), net.edge_count, net.directed) == (nodes, edges, directed)
        assert net.weighted == (weight is not None)
        total = (net.weights if directed else sparse.triu(net.weights)).sum()
        assert total == pytest.approx(weight or edges, rel=1e-12)
        assert np.count_nonzero(net.weights.diagonal()) == loops


def test_what_is_worth_knowing_about_each_network(shared_data):
    folder = shared_data / "networks"
    assert fepi.read_network(folder / "flights-airport.csv", directed=False).edge_count == 2834
    borders = fepi.read_network(folder / "country-borders-africa.csv")
    assert borders.weights[borders.nodes.index("NA"), borders.nodes.index("AO")] == 1
    assert (borders.weights.sum(axis=0) == 0).sum() == 6
    sweden = fepi.read_network(folder / "sweden_commuting_2018_matrix.csv")
    assert sweden.weights[sweden.nodes.index("Uppsala"), sweden.nodes.index("Stockholm")] == 33_350
    assert fepi.read_network(folder / "out.opsahl-usairport").giant_component().size == 1572


def test_populations(shared_data):
    path = shared_data / "networks" / "geodata_2019_statelevel.csv"
    people = fepi.read_populations(path)
    assert (len(people), people.sum(), people["02000"]) == (51, 324_697_795, 737_068)
    rates = fepi.read_network(
        shared_data / "networks" / "mobility_2011-2015_statelevel.csv", populations=path
    )
    assert rates.weights[rates.nodes.index("01000"), rates.nodes.index("02000")] == 198 / people["01000"]

    lookup = shared_data / "cases" / "UID_ISO_FIPS_LookUp_Table_africa.csv"
    borders = fepi.read_network(shared_data / "networks" / "country-borders-africa.csv")
    assert fepi.read_populations(lookup, network=borders)["NA"] == 2_540_916
    assert fepi.read_populations(lookup)["Namibia"] == 2_540_916


@pytest.mark.parametrize(
    ("name", "days", "first", "total", "negative"),
    [
        ("WHO-COVID-19-africa.csv", 880, "2020-01-03", 11_876_899, 2),
        ("time_series_covid19_confirmed_africa.csv", 861, "2020-01-22", 11_884_871, 25),
    ],
)
def test_case_counts(shared_data, name, days, first, total, negative):
    cases = fepi.read_cases(shared_data / "cases" / name)
    assert cases.shape == (days, 54)
    assert list(cases.index) == list(pd.date_range(first, periods=days))
    assert (cases.to_numpy().sum(), (cases.to_numpy() < 0).sum()) == (total, negative)
    assert cases["Namibia"].sum() > 0


def test_who_by_code_and_by_region(shared_data):
    path = shared_data / "cases" / "WHO-COVID-19-africa.csv"
    assert "NA" in fepi.read_cases(path, region="Country_code")
    assert set(fepi.read_cases(path, region="WHO_region")) == {"AFRO", "EMRO"}


@pytest.mark.parametrize("read", [read_series, fepi.read_cases])
def test_outbreaks(shared_data, read):
    school = read(shared_data / "cases" / "influenza_england_1978_school.csv")
    assert (len(school), school["in_bed"].max()) == (14, 298)
    dengue = read(shared_data / "cases" / "dengue_fais_2011.csv")
    assert (dengue.shape, dengue["value"].sum()) == ((57, 1), 155)


def test_an_outbreak_spreads_over_the_commuting_network_and_travel_loses_nobody(shared_data):
    people = fepi.read_populations(shared_data / "networks" / "geodata_2019_statelevel.csv")
    states = fepi.read_network(
        shared_data / "networks" / "mobility_2011-2015_statelevel.csv", populations=people
    )
    model = fepi.Model(
        "new = beta*S*I/(S + I + R)\nS' = -new\nI' = new - gamma*I\nR' = gamma*I",
        {"beta": 0.5, "gamma": 0.2, "q": 1},
        order="q",
        diffusion={"S": 1, "I": 1, "R": 1},
    )
    seed = states.align({"53000": 10}, "seed", fill=0)
    start = {"S": people, "I": seed, "R": 0}
    run = fepi.simulate(model, start, 200, states)
    assert run.I.idxmax("time").idxmin() == "53000"
    assert (run.R / (run.S + run.I + run.R))[-1].min() > 0.8
    for q in (1, 0.8):
        run = fepi.simulate(model.with_parameters(beta=0, gamma=0, q=q), start, 200, states)
        assert run.I[-1].sel(node="53000") < 9
        np.testing.assert_allclose(run.S.sum("node"), 324_697_795, rtol=1e-10)
        np.testing.assert_allclose(run.I.sum("node"), 10, rtol=1e-10)
