import pytest

from fepi import papers
from fepi.cli import papers_page


@pytest.fixture(scope="module")
def checked():
    every = [getattr(papers, name).claims for name in papers.NAMES]
    return [(claims, claims.check()) for claims in every]


def test_every_claim_is_on_its_reference(checked):
    outcomes = [outcome for _, table in checked for outcome in table.outcomes]
    assert [outcome.cells for outcome in outcomes if not outcome.on_reference] == []


def test_the_page_is_in_step_with_the_claims_and_the_notebooks(checked):
    stored = papers_page.PATH.read_text(encoding="utf-8")
    assert stored == papers_page.render(checked), "Run python -m fepi.cli.papers_page"
