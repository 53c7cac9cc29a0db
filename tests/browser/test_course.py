"""The notebooks as a student meets them: run all cells, then move a control of every panel."""

import urllib.error
from pathlib import Path

import pytest

NOTEBOOKS = sorted(path.name for path in (Path(__file__).parents[2] / "notebooks").glob("[0-9][0-9]_*.ipynb"))
WIDGET = "application/vnd.jupyter.widget-view+json"


def drag(page, panel, share):
    """Drag the first slider by a share of its length, towards its farther end."""
    track, handle = panel.locator(".noUi-base").first, panel.locator(".noUi-handle").first
    handle.hover()
    bar, knob = track.bounding_box(), handle.bounding_box()
    x, y = knob["x"] + knob["width"] / 2, knob["y"] + knob["height"] / 2
    page.mouse.down()
    page.mouse.move(x + share * bar["width"] * (1 if x < bar["x"] + bar["width"] / 2 else -1), y, steps=4)
    page.mouse.up()


def test_the_server_wants_its_token(server):
    with pytest.raises(urllib.error.HTTPError, match="403"):
        server.ask("api/contents", token=False)


@pytest.mark.parametrize("name", NOTEBOOKS)
def test_a_notebook_runs_and_its_panels_answer(run_notebook, expect, name):
    with run_notebook(name) as notebook:
        page, cells = notebook.page, notebook.cells
        outputs = [(index, output) for index, cell in enumerate(cells) for output in cell.get("outputs", ())]
        assert [o for _, o in outputs if o["output_type"] == "error" or "Warning" in str(o.get("text"))] == []
        assert all(cell["execution_count"] for cell in cells if cell["cell_type"] == "code")
        panels = {index: o["data"] for index, o in outputs if WIDGET in o.get("data", {})}
        panels = {index: data for index, data in panels.items() if "<Panel" in str(data["text/plain"])}
        assert panels
        for index, data in panels.items():
            assert "image/png" in data  # for a reader without a kernel
            panel = notebook.cell(index).locator(".fepi-panel").first
            figure, numbers = panel.locator(".fepi-figure"), panel.locator(".fepi-numbers")
            figure.wait_for()
            panel.evaluate("node => node.scrollIntoView({block: 'center'})")
            picture, reading = figure.get_attribute("src"), numbers.inner_text()
            drag(page, panel, 0.35)
            expect(figure).not_to_have_attribute("src", picture)
            expect(panel.locator(".fepi-status")).to_have_text("")
            notebook.screenshot(index)
            assert numbers.inner_text() != reading, f"cell {index}"
            assert panel.locator(".fepi-problem").all_inner_texts() == []
            screen = page.locator(".jp-WindowedPanel-outer").bounding_box()
            assert panel.bounding_box()["height"] <= screen["height"], f"cell {index}"
            assert panel.evaluate("node => node.scrollWidth <= node.clientWidth"), f"cell {index}"
        assert page.locator(".jupyter-widgets-error-widget").count() == 0
        peak = notebook.peak_megabytes()
        print(f"{name}: {len(panels)} panels, {peak:.0f} MB")
        assert peak < 1000
