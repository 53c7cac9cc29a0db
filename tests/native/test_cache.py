"""The cache of machine code, across real processes. A model's kernel stands for all that is cached."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import fepi

PROGRAM = """
import fepi
from fepi.model import kernel

system = fepi.Model("y' = -y/3").system
function = kernel._compile(kernel._Writer(system, frozenset()).source())
assert function.address
print("loaded" if function.cache_hits else "compiled")
"""


def start(cache, folder=None, **env):
    env = os.environ | {"FEPI_CACHE_DIR": str(cache)} | env
    return subprocess.Popen([sys.executable, "-c", PROGRAM], env=env, cwd=folder, stdout=subprocess.PIPE)


def outcome(process):
    printed = process.communicate(timeout=300)[0].decode().strip()
    assert process.returncode == 0
    return printed


@pytest.fixture(scope="module")
def warm(tmp_path_factory):
    """A cache that two processes have filled at once."""
    cache = tmp_path_factory.mktemp("cache")
    assert "compiled" in [outcome(process) for process in (start(cache), start(cache))]
    return cache


def test_a_copy_of_the_package_finds_the_cache_and_writes_nothing_beside_itself(warm, tmp_path):
    ignore = shutil.ignore_patterns("__pycache__")
    shutil.copytree(Path(fepi.__file__).parent, tmp_path / "fepi", ignore=ignore, copy_function=shutil.copy)
    before = set(tmp_path.rglob("*"))
    assert outcome(start(warm, tmp_path, PYTHONDONTWRITEBYTECODE="1")) == "loaded"
    assert set(tmp_path.rglob("*")) == before


def test_another_processor_compiles_its_own_code(warm):
    assert outcome(start(warm, NUMBA_CPU_NAME="generic")) == "compiled"


def test_damaged_files_are_made_anew(warm, tmp_path):
    cache = shutil.copytree(warm, tmp_path / "cache")
    for file in cache.rglob("*.nb?"):
        file.write_bytes(file.read_bytes()[:50])
    assert [outcome(start(cache)), outcome(start(cache))] == ["compiled", "loaded"]


def test_a_cache_that_cannot_be_written_is_no_error(tmp_path):
    (tmp_path / "file").touch()
    assert outcome(start(tmp_path / "file" / "cache")) == "compiled"
