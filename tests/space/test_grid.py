import pickle
import weakref

import numpy as np
import pytest
import xarray as xr
from scipy import ndimage

from fepi import Grid, InputError

SHAPES = [(1,), (2,), (7,), (1, 4), (2, 2), (3, 5)]


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize(("boundary", "mode"), [("neumann", "nearest"), ("periodic", "wrap")])
def test_the_matrix_is_the_stencil_and_the_eigenvalues_are_its_own(shape, boundary, mode):
    grid = Grid(shape, 0.5, boundary)
    u = np.random.default_rng(0).random(shape)
    np.testing.assert_allclose(
        grid.laplacian @ u.ravel(), 4 * ndimage.laplace(u, mode=mode).ravel(), atol=1e-12
    )
    np.testing.assert_allclose(
        grid.eigenvalues(), np.linalg.eigvalsh(grid.laplacian.toarray())[::-1], atol=1e-12
    )


def test_cells_are_centred():
    grid = Grid((2, 3), spacing=0.5)
    assert (grid.dims, grid.size, Grid(4).dims) == (("y", "x"), 6, ("x",))
    assert grid.coords["x"].tolist() == [0.25, 0.75, 1.25]


def test_values_are_flattened_by_row_and_by_the_names_of_their_axes():
    grid, u = Grid((2, 3)), np.arange(6).reshape(2, 3)
    for value in (u, u.ravel(), xr.DataArray(u.T, dims=("x", "y"))):
        assert grid.align(value, "I").tolist() == [0, 1, 2, 3, 4, 5]


@pytest.mark.parametrize(
    ("value", "cause"),
    [
        (np.ones((3, 2)), "shape"),
        ({"a": 1}, "no labels"),
        ([[1, 1, 1], [1, np.nan, 1]], r"NaN at cell \[1, 1\]"),
    ],
)
def test_bad_values(value, cause):
    with pytest.raises(InputError, match=cause):
        Grid((2, 3)).align(value, "I")


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (((2, 2, 2),), "shape"),
        (((0, 2),), "shape"),
        ((2.5,), "shape"),
        ((4, 0), "spacing"),
        ((4, np.nan), "spacing"),
        ((4, 1, "Neuman"), "Did you mean 'neumann'"),
    ],
)
def test_bad_grids(arguments, cause):
    with pytest.raises(InputError, match=cause):
        Grid(*arguments)


def test_a_grid_is_frozen_and_travels():
    grid = Grid((2, 3), 0.5, "periodic")
    with pytest.raises(AttributeError):
        grid.spacing = 1
    assert repr(pickle.loads(pickle.dumps(grid))) == repr(grid)
    assert weakref.WeakKeyDictionary({grid: 1})[grid] == 1
