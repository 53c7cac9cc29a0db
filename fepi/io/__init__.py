"""Files as people have them: networks, populations, case counts and time series, and stored runs."""

from fepi.io.cases import download_jhu_cases, read_cases
from fepi.io.export import to_csv, write_csv
from fepi.io.networks import read_network
from fepi.io.populations import read_populations
from fepi.io.runs import load, save
from fepi.io.series import read_series

__all__ = [
    "download_jhu_cases",
    "load",
    "read_cases",
    "read_network",
    "read_populations",
    "read_series",
    "save",
    "to_csv",
    "write_csv",
]
