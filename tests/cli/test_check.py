import json
import math
from types import SimpleNamespace

import pytest

from fepi import papers
from fepi.cli import main
from fepi.papers.claims import Claim


@pytest.fixture
def claim(monkeypatch):
    """Make one claim the only one of the only paper."""

    def install(compute, reference):
        entry = Claim("Onset", "Eq. 1", "2", compute, reference=reference, otherwise="misprint")
        monkeypatch.setattr(papers, "NAMES", ("toy",))
        monkeypatch.setitem(vars(papers), "toy", SimpleNamespace(claims=SimpleNamespace(entries=[entry])))

    return install


def test_a_paper_that_is_wrong_does_not_fail_the_check(claim, capsys):
    claim(lambda: 3.0, reference=3)
    assert main(["check"]) == 0
    assert capsys.readouterr().out.splitlines()[1].split() == ["toy", "Onset", "2", "3", "misprint"]


def test_a_value_off_its_reference_fails_even_if_it_agrees_with_the_paper(claim, capsys):
    claim(lambda: 2.0, reference=3)
    assert main(["check", "--json"]) == 1
    out, err = capsys.readouterr()
    (row,) = json.loads(out)["claims"]
    assert (row["computed"], row["verdict"], row["on_reference"]) == (2, "reproduced", False)
    assert "recorded reference is 3" in err


def test_a_claim_that_raises_fails_and_says_why(claim, capsys):
    claim(lambda: 1 / 0, reference=3)
    assert main(["check"]) == 1
    assert "ZeroDivisionError" in capsys.readouterr().err


def test_the_json_is_strict(claim, capsys):
    claim(lambda: math.inf, reference=math.inf)
    assert main(["check", "toy", "--json"]) == 0
    assert json.loads(capsys.readouterr().out)["claims"][0]["computed"] == "inf"


def test_a_misspelt_paper(capsys):
    assert main(["check", "svir"]) == 2
    assert "Did you mean 'svirs'" in capsys.readouterr().err
