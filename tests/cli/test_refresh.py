import subprocess
import sys
from pathlib import Path

import pytest

import fepi
from fepi.cli.refresh import refresh


def test_nbval_accepts_stored_outputs_and_rejects_a_wrong_number(tmp_path, notebook):
    right = notebook(tmp_path / "right.ipynb", "print(tau * 1.5)")
    refresh(right)
    (tmp_path / "wrong.ipynb").write_text(right.read_text().replace("45.0", "45.1"))
    (tmp_path / "conftest.py").write_text((Path(__file__).parents[2] / "conftest.py").read_text())
    command = [sys.executable, "-m", "pytest", "--nbval", "-q", "-rf", "right.ipynb", "wrong.ipynb"]
    summary = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True).stdout
    assert "1 failed, 3 passed" in summary and "FAILED wrong.ipynb" in summary


def test_a_warning_is_not_stored(tmp_path, notebook):
    path = notebook(tmp_path / "noisy.ipynb", "import warnings; warnings.warn('careful')")
    before = path.read_bytes()
    with pytest.raises(fepi.InputError, match="careful"):
        refresh(path)
    assert path.read_bytes() == before
