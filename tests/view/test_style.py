import io
import subprocess
import sys

import matplotlib as mpl
import numpy as np
import pytest
from PIL import Image

from fepi.view import png, style


@pytest.mark.parametrize(
    ("name", "shown"),
    [("beta", "β"), ("Lambda", "Λ"), ("lambda", "λ"), ("d1", "d₁"), ("mu_c", "μ_c"), ("beta_12", "β₁₂")]
    + [(name, name) for name in ("I", "t_end", "seed", "BETA", "$x$", "β", "group1")],
)
def test_names_are_shown_as_symbols(name, shown):
    assert style.symbol(name) == shown


@pytest.mark.parametrize(
    ("value", "shown"),
    [(23.06554, "23.07"), (20000.0, "20000"), (-0.0, "0"), (np.inf, "∞"), (1 - 2j, "1 - 2i"), ("a", "a")],
)
def test_numbers_are_short(value, shown):
    assert style.number(value) == shown


def test_noise_on_a_steady_state_fills_no_scale():
    low, high = style.limits(40 + 1e-7 * np.arange(5))
    assert (low, high) == pytest.approx((39.6, 40.4))
    assert style.limits([0, 1e-9]) == (0, 1e-3)
    assert style.limits([1, np.nan], [5, np.inf]) == (1, 5)


def test_the_png_is_small_and_true_to_the_figure():
    figure, ax = style.figure()
    ax.plot(np.sin(np.arange(200) / 5))
    ax.plot([100], [0], ".", color=style.PURPLE)
    drawn, plain = png.pixels(figure), io.BytesIO()
    data = png.encode(drawn)
    figure.savefig(plain, format="png")
    decoded = np.asarray(Image.open(io.BytesIO(data)).convert("RGB"))
    assert np.abs(decoded.astype(int) - drawn).max() < 25
    assert len(data) < len(plain.getvalue()) / 2


def test_the_style_leaves_the_users_settings_alone():
    before = dict(mpl.rcParams)
    png.pixels(style.figure()[0])
    assert dict(mpl.rcParams) == before


def test_only_fepis_warnings_lose_their_path():
    script = (
        "import warnings, fepi.view.notices as n; n.shorten_warnings();"
        "warnings.warn('low', n.FepiWarning); warnings.warn('other')"
    )
    lines = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True).stderr.splitlines()
    assert lines[:2] == ["FepiWarning: low", "<string>:1: UserWarning: other"]
