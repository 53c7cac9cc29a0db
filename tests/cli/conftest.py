import nbformat
import pytest

from fepi.cli import catalogue

PARAMETERS = """\
tau = 30  # delay; q = 1 is classical
rate = 1 / 4  # a fraction
label = "a"  # any text
network = None  # a file
fail = False  # stop half-way
rates = {}  # by name"""


def write_notebook(path, *sources, title="A lesson"):
    cells = [
        nbformat.v4.new_markdown_cell(f"# {title}\n\nIf $\\tau < \\tau_c$, read [on](02_other.ipynb)."),
        nbformat.v4.new_code_cell(PARAMETERS, metadata={"tags": ["parameters"]}),
        *map(nbformat.v4.new_code_cell, sources),
    ]
    nbformat.write(nbformat.v4.new_notebook(cells=cells), path)
    return path


@pytest.fixture
def notebook():
    return write_notebook


@pytest.fixture
def course(tmp_path, monkeypatch):
    """A course of two tiny notebooks in place of the real one, and an empty folder to work in."""
    folder = tmp_path / "course"
    folder.mkdir()
    write_notebook(
        folder / "01_lesson.ipynb",
        "print('begun')",
        "if fail:\n    raise ValueError('no such\\nluck')",
        "import sys, fepi\n"
        "text = network and open(network).read()\n"
        "fepi.view.record(twice=2 * tau, label=label, text=text, python=sys.executable)",
    )
    write_notebook(folder / "02_other.ipynb", "print(tau)", title="Another")
    monkeypatch.setattr(catalogue, "folder", lambda: folder)
    (tmp_path / "work").mkdir()
    monkeypatch.chdir(tmp_path / "work")
    return folder
