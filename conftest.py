"""How nbval runs the notebooks: as `python -m fepi.cli.refresh` does, which stored their outputs."""

import pytest

from fepi.cli.kernel import own_kernel

# Each of these has a rounded text/plain twin, which is compared.
NOT_COMPARED = ("text/html", "application/vnd.fepi.values+json")


def pytest_collectstart(collector):
    if hasattr(collector, "skip_compare"):
        collector.skip_compare += NOT_COMPARED


@pytest.hookimpl(wrapper=True)
def pytest_runtest_setup(item):
    if item.path.suffix != ".ipynb":
        return (yield)
    with own_kernel(headless=True):
        return (yield)
