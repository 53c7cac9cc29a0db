"""What only a browser shows of a panel, a film and the workbench."""

import nbformat
import pytest

CELLS = {
    "blow-up": """import pathlib, time, fepi, networkx as nx
model = fepi.Model("x' = a*x^2 - x", parameters={"a": 0.5}, diffusion={"x": 0.1})
fepi.explore(model, initial={"x": 1}, t_end=10, presets={"<b>$x$</b>": {"a": 2}}, title="$x$ <script>$")""",
    "busy": """calls = []
def draw(a=0, b=0):
    calls.append(a)
    while a and not pathlib.Path("go").exists():
        time.sleep(0.05)
    figure, ax = fepi.view.style.figure()
    ax.plot([a, b])
    return figure, {"a": a, "b": b, "calls": len(calls)}
fepi.view.panel(draw, {"a": (0, 50), "b": (0, 50)})""",
    "film": """ring = fepi.Network(nx.cycle_graph(5))
fepi.view.film(fepi.simulate(model, {"x": {0: 1}}, 3, ring, times=[0, 1, 2, 3]), space=ring)""",
    "bench": "fepi.view.workbench(model, initial={'x': 1}, t_end=10)",
}


@pytest.fixture(scope="module")
def notebook(run_notebook, server):
    made = nbformat.v4.new_notebook(cells=[nbformat.v4.new_code_cell(source) for source in CELLS.values()])
    made.metadata.kernelspec = {"name": "python3", "display_name": "Python 3", "language": "python"}
    nbformat.write(made, server.folder / "widgets.ipynb")
    with run_notebook("widgets.ipynb") as opened:
        yield opened


def shown(notebook, name):
    return notebook.cell(list(CELLS).index(name)).locator(".jp-OutputArea")


def test_presets_reset_code_and_a_blow_up(notebook, expect):
    panel = shown(notebook, "blow-up")
    before = panel.locator(".fepi-numbers").inner_text()
    panel.locator("select").select_option(label="<b>$x$</b>")
    expect(panel.locator(".fepi-problem")).to_contain_text("The figure shows the run so far")
    expect(panel.locator(".fepi-figure")).to_be_visible()
    expect(panel).to_contain_text("$x$ <script>$")
    assert panel.locator("mjx-container, script").count() == 0
    panel.get_by_text("Show code").click()
    expect(panel.locator(".fepi-code")).to_contain_text("'a': 2.0")
    notebook.screenshot("blow-up")
    panel.get_by_text("Reset").click()
    expect(panel.locator(".fepi-numbers")).to_have_text(before, use_inner_text=True)
    expect(panel.locator(".fepi-problem")).to_have_count(0)
    expect(panel.locator("option:checked")).to_have_text("Choose a case…")


def test_changes_made_while_a_panel_is_busy_are_not_answered_one_by_one(notebook, expect):
    panel = shown(notebook, "busy")
    first, second = (panel.locator(".noUi-handle").nth(index) for index in (0, 1))
    try:
        first.press("ArrowRight")
        expect(panel.locator(".fepi-status")).to_have_text("Computing…")
        for handle in (first, second) * 10:
            handle.press("ArrowRight")
    finally:
        (notebook.server.folder / "go").touch()
    expect(panel.locator(".fepi-numbers")).to_contain_text("a: 11 b: 10")
    # The start, the first change, what was on its way, and what the browser held back for each slider.
    assert int(panel.locator(".fepi-numbers").inner_text().split()[-1]) <= 5


def test_a_film_rewinds_and_plays(notebook, expect):
    panel = shown(notebook, "film")
    numbers, buttons = panel.locator(".fepi-numbers"), panel.locator(".widget-play button")
    expect(numbers).to_contain_text("t: 3 ")
    buttons.nth(1).click()
    expect(numbers).to_contain_text("t: 0 ")
    notebook.screenshot("film")
    buttons.first.click()
    expect(numbers).to_contain_text("t: 3 ")


def test_the_workbench_from_a_typing_error_to_an_export(notebook, expect):
    bench = shown(notebook, "bench")
    bench.get_by_label("Equations").fill("x' = a*x^2 - b*x")
    bench.get_by_text("Apply").click()
    expect(bench.locator(".fepi-model-message")).to_contain_text("'b'")
    notebook.screenshot("typing-error")
    bench.get_by_label("Parameters").fill("a = 0.5, b = 2")
    bench.get_by_text("Apply").click()
    expect(bench.locator(".widget-slider .widget-label")).to_have_text(["a", "b", "t_end"])
    expect(bench.locator(".fepi-typeset mjx-container")).to_have_count(1)

    def upload(rows):
        with notebook.page.expect_file_chooser() as chooser:
            bench.get_by_text("Upload a network").click()
        chooser.value.set_files({"name": "flows.csv", "mimeType": "text/csv", "buffer": rows})

    upload(b"from,to,weight\n<script>,$x$,2\n=1+1,$x$,3\n")
    expect(bench.locator(".fepi-space-message")).to_contain_text("3 nodes")
    bench.get_by_role("tab", name="Dispersion").click()
    expect(bench.locator(".fepi-section")).to_contain_text("at node '$x$'")
    bench.get_by_role("tab", name="Simulation").click()
    expect(bench.locator(".fepi-section")).to_contain_text("By t = 10")
    assert bench.locator("script, .fepi-section mjx-container").count() == 0
    bench.get_by_text("Export everything").click()
    expect(bench.locator(".fepi-bench-status")).to_have_text("Saved in the folder export")
    bench.locator(".fepi-section").scroll_into_view_if_needed()
    notebook.screenshot("workbench")
    assert "b*x" in (notebook.server.folder / "export/model.toml").read_text()
    assert ",'=1+1," in (notebook.server.folder / "export/simulation.csv").read_text()
