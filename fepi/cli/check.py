"""`fepi check`: every claim of the papers, recomputed."""

import json
import math
import sys
from collections import Counter
from collections.abc import Sequence
from typing import Any

from fepi import papers
from fepi._version import __version__
from fepi.errors import InputError, suggestion
from fepi.papers.claims import VERDICTS, Claim, plain
from fepi.text import aligned

FORMAT = 1


def run(names: Sequence[str], *, as_json: bool) -> int:
    """Print the claims. The status is 1 if fepi is at fault, whatever the verdicts on the papers."""
    for name in names:
        if name not in papers.NAMES:
            raise InputError(f"There is no paper {name!r}. {suggestion(name, papers.NAMES)}")
    rows: list[dict[str, Any]] = []
    for name in dict.fromkeys(names or papers.NAMES):
        if sys.stderr.isatty():
            print(f"Recomputing {name} ...", file=sys.stderr)
        rows += [_row(name, claim) for claim in getattr(papers, name).claims.entries]
    faults = [row for row in rows if not row["on_reference"]]
    if as_json:
        about = {"format": "fepi check", "version": FORMAT, "fepi": __version__, "ok": not faults}
        print(json.dumps({**about, "claims": rows}, indent=1))
    else:
        columns = ("paper", "claim", "printed", "shown", "verdict")
        heads = ("Paper", "Claim", "Printed", "Computed", "Verdict")
        print("\n".join(aligned([heads, *([row[column] or "-" for column in columns] for row in rows)])))
        counts = Counter(row["verdict"] for row in rows)
        tally = ", ".join(f"{counts[kind]} {kind}" for kind in VERDICTS if counts[kind])
        print(f"\n{len(rows)} claims: {tally}.")
        if not faults:
            print("Every computed value is on its recorded reference.")
    for row in faults:
        fault = (
            row["error"] or f"computed {row['computed']}, but the recorded reference is {row['reference']}"
        )
        print(f"fepi: {row['paper']}, {row['claim']}: {fault}", file=sys.stderr)
    return 1 if faults else 0


def _row(paper: str, claim: Claim) -> dict[str, Any]:
    row = {"paper": paper, "claim": claim.statement, "where": claim.where, "printed": claim.printed}
    try:
        outcome = claim.check()
        found = outcome.computed, claim.show(outcome.computed), outcome.verdict, outcome.on_reference, None
    except Exception as error:
        found = None, None, None, False, f"{type(error).__name__}: {error}"  # type: ignore[assignment]
    computed, shown, verdict, on_reference, fault = found
    return row | {
        "computed": _finite(computed),
        "shown": shown,
        "verdict": verdict,
        "note": claim.note,
        "reference": _finite(plain(claim.reference)),
        "on_reference": on_reference,
        "error": fault,
    }


def _finite(value: Any) -> Any:
    """JSON has no infinity and no NaN. As in a report, they become "inf" or "-inf", and null."""
    if isinstance(value, tuple):
        return [_finite(item) for item in value]
    if isinstance(value, float) and not math.isfinite(value):
        return None if math.isnan(value) else str(value)
    return value
