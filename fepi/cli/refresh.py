"""`python -m fepi.cli.refresh NAME...` runs notebooks of a checkout and stores their outputs in place.

The stored outputs are what a reader without a kernel sees, and what nbval compares with. They are made with
still figures, and hold nothing that depends on the machine or the moment, so a diff shows only real changes.
"""

import argparse
import json
import sys
import time
from pathlib import Path

import nbformat
from nbclient import NotebookClient
from nbclient.exceptions import CellExecutionError

from fepi.cli import catalogue, kernel
from fepi.errors import InputError
from fepi.files import atomic_path

METADATA = {
    "kernelspec": {"display_name": "Python 3", "language": "python", "name": kernel.NAME},
    "language_info": {"name": "python", "pygments_lexer": "ipython3"},
}
WIDGET = "application/vnd.jupyter.widget-view+json"


def refresh(path: Path) -> None:
    """Run a notebook in its own folder. The file is replaced only by a clean run."""
    notebook = catalogue.read(path)
    client = NotebookClient(
        notebook,
        kernel_name=kernel.NAME,
        config=kernel.client_config(),
        record_timing=False,
        store_widget_state=False,
        coalesce_streams=True,
        resources={"metadata": {"path": str(path.parent)}},
    )
    with kernel.own_kernel(headless=True):
        client.execute()
    _tidy(notebook)
    if found := blemishes(notebook):
        raise InputError(f"{path.name} was left as it was:\n" + "\n".join(found))
    with atomic_path(path) as temporary:
        nbformat.write(notebook, temporary)


def blemishes(notebook: nbformat.NotebookNode) -> list[str]:
    """Outputs that should not be stored: they differ between runs, or show nothing on GitHub."""
    places = [f"{place}/" for place in (Path.home(), catalogue.PACKAGE.parent, sys.prefix)] + ["/ipykernel_"]
    found = []
    for cell in notebook.cells:
        for output in cell.get("outputs", ()):
            data = output.get("data", {})
            text = json.dumps(
                {kind: data[kind] for kind in data if "image" not in kind} or output.get("text")
            )
            where = f"In [{cell.execution_count}]"
            if output.get("name") == "stderr":
                found.append(f"{where} writes a warning or a progress bar: {output.text.strip()[:300]}")
            elif WIDGET in data:
                found.append(
                    f"{where} shows a live widget although FEPI_STILL is set: {data['text/plain'][:80]}"
                )
            elif " at 0x" in text or any(place in text for place in places if place != "//"):
                found.append(f"{where} shows a memory address or a path of this machine: {text[:200]}")
    return found


def _tidy(notebook: nbformat.NotebookNode) -> None:
    notebook.metadata = nbformat.from_dict(METADATA)
    notebook.nbformat_minor = 5
    for number, cell in enumerate(notebook.cells):
        tags = cell.metadata.get("tags")
        cell.metadata = nbformat.from_dict({"tags": tags} if tags else {})
        cell.id = f"cell-{number}"


def main() -> int:
    """Refresh the notebooks named on the command line."""
    parser = argparse.ArgumentParser(prog="python -m fepi.cli.refresh", description=__doc__)
    parser.add_argument("names", nargs="+", metavar="NAME", help="a notebook's name or file, or all")
    names = parser.parse_args().names
    try:
        for name in catalogue.notebooks() if names == ["all"] else names:
            path = Path(name) if Path(name).is_file() else catalogue.find(name)[1]
            start = time.perf_counter()
            refresh(path)
            print(f"{path.name}: {time.perf_counter() - start:.0f} s, {path.stat().st_size / 1000:.0f} kB")
    except (InputError, CellExecutionError) as error:
        print(error, file=sys.stderr)
        return 1
    return 0


if __name__ == "__main__":
    sys.exit(main())
