"""The notebooks as a student meets them: run all cells, then move the controls."""

import urllib.error
from pathlib import Path

import nbformat
import psutil
import pytest

NOTEBOOKS = sorted(path.name for path in (Path(__file__).parents[2] / "notebooks").glob("*.ipynb"))
WIDGET = "application/vnd.jupyter.widget-view+json"
NOTEBOOK = "jupyterapp.shell.currentWidget"


def run_all(page, server, name):
    """Open a notebook, run it, and return its cells as they would be saved."""
    page.goto(f"{server.url}/lab/workspaces/{Path(name).stem}/tree/{name}?token={server.token}")
    page.wait_for_function(
        f"() => window.jupyterapp && {NOTEBOOK}?.sessionContext?.session?.kernel?.status == 'idle'"
    )
    page.evaluate(
        "() => { jupyterapp.commands.execute('notebook:run-all-cells').finally(() => window.done = 1) }"
    )
    page.wait_for_function("() => window.done", timeout=900_000, polling=500)
    return page.evaluate(f"() => {NOTEBOOK}.model.toJSON().cells")


def cell_at(page, index):
    page.evaluate(f"i => {NOTEBOOK}.content.scrollToItem(i)", index)
    page.evaluate(f"i => {{ {NOTEBOOK}.content.widgets[i].node.dataset.index = i }}", index)
    return page.locator(f'.jp-Cell[data-index="{index}"]')


def reading(panel):
    """A function that tells what the panel shows: its figure and its numbers."""
    return panel.locator(".fepi-figure").get_attribute("src"), panel.locator(".fepi-numbers").inner_text()


def wait_for_answer(panel, before):
    from playwright.sync_api import expect

    expect(panel.locator(".fepi-figure")).not_to_have_attribute("src", before[0], timeout=120_000)
    expect(panel.locator(".fepi-numbers")).not_to_have_text(before[1], timeout=120_000, use_inner_text=True)
    expect(panel.locator(".fepi-status")).to_have_text("", timeout=120_000)


def drag(page, panel, share):
    """Drag the first slider by a share of its length, towards its farther end."""
    track, handle = panel.locator(".noUi-base").first, panel.locator(".noUi-handle").first
    handle.hover()
    bar, knob = track.bounding_box(), handle.bounding_box()
    x, y = knob["x"] + knob["width"] / 2, knob["y"] + knob["height"] / 2
    page.mouse.down()
    page.mouse.move(x + share * bar["width"] * (1 if x < bar["x"] + bar["width"] / 2 else -1), y, steps=8)
    page.mouse.up()


def peak_megabytes(server):
    """The most memory that the open notebook's kernel has held, where the system keeps that figure."""
    (session,) = server.ask("api/sessions")
    for process in psutil.Process().children(recursive=True):
        status = Path(f"/proc/{process.pid}/status")
        if (
            status.exists()
            and process.status() != "zombie"
            and session["kernel"]["id"] in str(process.cmdline())
        ):
            return int(status.read_text().split("VmHWM:")[1].split()[0]) / 1024
    return None


def scratch_notebook(server, name, *sources):
    notebook = nbformat.v4.new_notebook(cells=[nbformat.v4.new_code_cell(source) for source in sources])
    notebook.metadata.kernelspec = {"name": "python3", "display_name": "Python 3", "language": "python"}
    nbformat.write(notebook, server.folder / name)
    return name


def test_the_server_wants_its_token(server):
    with pytest.raises(urllib.error.HTTPError, match="403"):
        server.ask("api/contents", token=False)


@pytest.mark.parametrize("name", NOTEBOOKS)
def test_a_notebook_runs_and_its_panels_answer(page, server, screenshots, name):
    cells = run_all(page, server, name)
    outputs = [(index, output) for index, cell in enumerate(cells) for output in cell.get("outputs", ())]
    assert [o for _, o in outputs if o["output_type"] == "error" or o.get("name") == "stderr"] == []
    assert all(cell["execution_count"] for cell in cells if cell["cell_type"] == "code")
    panels = [
        (index, o["data"])
        for index, o in outputs
        if str(o.get("data", {}).get("text/plain")).startswith("<Panel")
    ]
    assert panels
    for index, data in panels:
        assert WIDGET in data
        assert "image/png" in data  # for a reader without a kernel
        panel = cell_at(page, index).locator(".fepi-panel").first
        panel.locator(".fepi-figure").wait_for()
        panel.evaluate("node => node.scrollIntoView({block: 'center'})")
        before = reading(panel)
        drag(page, panel, 0.35)
        wait_for_answer(panel, before)
        page.screenshot(path=screenshots / f"{Path(name).stem}-{index}.png")
        assert panel.locator(".fepi-problem").all_inner_texts() == []
        assert (
            panel.bounding_box()["height"] <= page.locator(".jp-WindowedPanel-outer").bounding_box()["height"]
        )
        assert panel.evaluate("node => node.scrollWidth <= node.clientWidth")
    assert page.locator(".jupyter-widgets-error-widget, [data-mime-type$='stderr']").count() == 0
    peak = peak_megabytes(server)
    assert peak is None or peak < 1000


def test_presets_reset_code_and_a_blow_up(page, server, screenshots):
    from playwright.sync_api import expect

    source = """import fepi
model = fepi.Model("x' = a*x^2 - x", parameters={"a": 0.5})
fepi.explore(model, initial={"x": 1}, t_end=10, presets={"<b>$x$</b>": {"a": 2}}, title="$x$ <script>$")"""
    run_all(page, server, scratch_notebook(server, "presets.ipynb", source))
    panel = cell_at(page, 0).locator(".fepi-panel")
    before = reading(panel)
    panel.locator("select").select_option(label="<b>$x$</b>")
    wait_for_answer(panel, before)
    expect(panel.locator(".fepi-problem")).to_contain_text("run so far")
    expect(panel).to_contain_text("$x$ <script>$")
    assert panel.locator("mjx-container, script").count() == 0
    panel.get_by_text("Show code").click()
    expect(panel.locator(".fepi-code")).to_contain_text("'a': 2.0", timeout=60_000)
    page.screenshot(path=screenshots / "blow-up.png")
    panel.get_by_text("Reset").click()
    expect(panel.locator(".fepi-numbers")).to_have_text(before[1], timeout=60_000, use_inner_text=True)
    expect(panel.locator(".fepi-problem")).to_have_count(0)


def test_changes_made_while_a_panel_is_busy_get_one_answer(page, server):
    from playwright.sync_api import expect

    source = """import fepi, pathlib, time
calls = []
def draw(a=0, b=0):
    calls.append(a)
    while a and not pathlib.Path("go").exists():
        time.sleep(0.05)
    figure, ax = fepi.view.style.figure()
    ax.plot([a, b])
    return figure, {"a": a, "b": b, "calls": len(calls)}
fepi.view.panel(draw, {"a": (0, 50), "b": (0, 50)})"""
    run_all(page, server, scratch_notebook(server, "busy.ipynb", source))
    panel = cell_at(page, 0).locator(".fepi-panel")
    first, second = (panel.locator(".noUi-handle").nth(index) for index in (0, 1))
    first.press("ArrowRight")
    expect(panel.locator(".fepi-status")).to_have_text("Computing…", timeout=60_000)
    for handle in (first, second) * 10:
        handle.press("ArrowRight")
    (server.folder / "go").touch()
    expect(panel.locator(".fepi-numbers")).to_contain_text("a: 11 b: 10", timeout=60_000)
    # The first change, then what was on its way, then what the browser held back until the kernel was idle.
    assert int(panel.locator(".fepi-numbers").inner_text().split()[-1]) <= 5
