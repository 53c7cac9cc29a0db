import numpy as np
import pandas as pd
import pytest
import xarray as xr

import fepi
from fepi import spectral_entropy

N = np.arange(200)


def tone(k):
    return np.sin(2 * np.pi * k * N / len(N))


def by_definition(x):
    half = len(x) // 2
    n = np.arange(len(x))
    power = np.array(
        [abs(((x - x.mean()) * np.exp(-2j * np.pi * n * k / len(x))).sum()) ** 2 for k in range(half)]
    )
    share = power[power > 0] / power.sum()
    return -(share * np.log(share)).sum() / np.log(half)


@pytest.mark.parametrize("length", [4, 10, 64, 202])
def test_matches_the_definition_summed_directly(length):
    x = np.random.default_rng(length).normal(5, 1, length).cumsum()
    assert spectral_entropy(x) == pytest.approx(by_definition(x), abs=1e-12)


@pytest.mark.parametrize("tones", [1, 2, 7])
def test_equal_tones(tones):
    x = sum(tone(k + 3) for k in range(tones))
    assert spectral_entropy(x) == pytest.approx(np.log(tones) / np.log(100), abs=1e-12)


@pytest.mark.parametrize("factor", [1e-300, -3, 1e300])
def test_units_do_not_matter(factor):
    x = tone(3) + 2 * tone(8) + 5
    assert spectral_entropy(factor * x) == pytest.approx(spectral_entropy(x))


@pytest.mark.parametrize(
    "x", [[0] * 10, [0.1] * 2001, [1, 2], [1, 2, 7], [0.1, 0.7] * 1000, 0.1 * (N + 1) / (N + 1)]
)
def test_no_power_below_the_nyquist_frequency_gives_zero(x):
    assert spectral_entropy(x) == 0


def test_odd_length_leaves_out_the_last_sample():
    x = tone(3) + tone(9)
    assert spectral_entropy([*x, 1000]) == pytest.approx(spectral_entropy(x))


def test_labels_are_kept():
    both = np.column_stack([tone(3), tone(3) + tone(9)])
    expected = pytest.approx([0, np.log(2) / np.log(100)], abs=1e-12)
    run = xr.Dataset({"I": (("node", "time"), both.T)}, {"time": N * 0.1, "node": ["a", "b"]})
    assert spectral_entropy(both) == expected
    assert spectral_entropy(run)["I"].sel(node=["a", "b"]).values == expected
    assert spectral_entropy(pd.DataFrame(both, columns=["a", "b"]))[["a", "b"]].values == expected
    assert isinstance(spectral_entropy(run["I"].sel(node="b")), float)


@pytest.mark.parametrize(
    ("series", "cause"),
    [
        ([], "two samples"),
        (3.0, "two samples"),
        ([1, np.nan, 2, 3], "NaN"),
        (["a", "b"], "real numbers"),
        ([1j, 2], "real numbers"),
        ([[1, 2], [3]], "real numbers"),
        (xr.DataArray([1, 2, 3, 4], {"time": [0, 1, 2, 9]}), "evenly spaced"),
        (xr.DataArray(np.ones((4, 4))), "'time'"),
        (xr.Dataset(), "'time'"),
    ],
)
def test_bad_input(series, cause):
    with pytest.raises(fepi.InputError, match=cause):
        spectral_entropy(series)
