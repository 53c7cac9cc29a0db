"""Print the tables of docs/performance.md. Run it with `make bench`, on a quiet machine."""

import argparse
import importlib
import warnings

from threadpoolctl import threadpool_limits

import fepi

TABLES = ("races", "scaling", "waiting")
EXTRAS = ("roofline", "precision")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", help=f"of {', '.join(TABLES + EXTRAS)}; by default all")
    parts = parser.parse_args().parts or TABLES + EXTRAS
    for part in set(parts) - {*TABLES, *EXTRAS}:
        parser.error(f"there is no part {part!r}")
    warnings.simplefilter("ignore", fepi.NegativeDensityWarning)
    print("| What | Measured | Target | Detail |\n| --- | --- | --- | --- |")
    for part in parts:
        module = importlib.import_module(part)
        if part in TABLES:
            for row in module.rows():
                print(row, flush=True)
        else:
            with threadpool_limits(1):
                print(f"\n{module.report()}", flush=True)


if __name__ == "__main__":
    main()
