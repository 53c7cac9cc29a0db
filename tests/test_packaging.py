"""The lists of dependencies agree with each other."""

import tomllib
from pathlib import Path

import pytest
import yaml

ROOT = Path(__file__).parents[1]
PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["project"]


@pytest.mark.parametrize("name", ["environment.yml", "binder/environment.yml"])
def test_a_conda_environment_has_the_dependencies_of_the_package(name):
    assert not (ROOT / name).is_symlink()
    *conda, pip = yaml.safe_load((ROOT / name).read_text(encoding="utf-8"))["dependencies"]
    listed = {item.replace("matplotlib-base", "matplotlib") for item in (*conda, *pip["pip"])}
    tools = {item for item in listed if item.startswith(("python=", "python>=", "--editable"))} | {"pip"}
    assert listed - tools == set(PROJECT["dependencies"])


def test_every_dependency_has_a_lower_bound():
    extras = [item for extra in PROJECT["optional-dependencies"].values() for item in extra]
    assert [item for item in (*PROJECT["dependencies"], *extras) if ">=" not in item] == []
