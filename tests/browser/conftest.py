"""A real JupyterLab on loopback, with its token on, and a Chromium that can reach nothing else."""

import json
import os
import secrets
import shutil
import socket
import subprocess
import sys
import time
import urllib.error
import urllib.request
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path

import psutil
import pytest

CHROMIUM_FLAGS = [
    "--disable-gpu",
    "--disable-quic",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
    "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
]
LAPTOP = {"width": 1366, "height": 768}
PATIENCE = 180_000  # milliseconds; only a failing test waits this long
OPEN = "jupyterapp.shell.currentWidget"


@dataclass
class Server:
    url: str
    token: str
    folder: Path
    pid: int

    def ask(self, path, method="GET", token=True):
        headers = {"Authorization": f"token {self.token}"} if token else {}
        request = urllib.request.Request(f"{self.url}/{path}", headers=headers, method=method)
        with urllib.request.build_opener(urllib.request.ProxyHandler({})).open(
            request, timeout=PATIENCE / 1000
        ) as reply:
            return json.loads(reply.read() or "null")


def unavailable(reason):
    (pytest.fail if os.environ.get("CI", "").lower() in ("true", "1") else pytest.skip)(reason)


@pytest.fixture(scope="session")
def browser():
    executable = shutil.which("chromium") or shutil.which("chromium-browser")
    if executable is None:
        unavailable("The browser tests need Chromium on PATH (on Debian: apt-get install chromium).")
    try:
        from playwright.sync_api import sync_playwright
    except ImportError:
        unavailable("The browser tests need Playwright (pip install playwright).")
    with sync_playwright() as playwright:
        chromium = playwright.chromium.launch(executable_path=executable, args=CHROMIUM_FLAGS)
        yield chromium
        chromium.close()


@pytest.fixture(scope="session")
def server(browser, tmp_path_factory):
    """`fepi lab` in an empty folder and on one core, blind to the settings of whoever runs the tests."""
    home, folder = tmp_path_factory.mktemp("jupyter"), tmp_path_factory.mktemp("course")
    notices = home / "settings/@jupyterlab/apputils-extension/notification.jupyterlab-settings"
    notices.parent.mkdir(parents=True)
    notices.write_text('{"fetchNews": "false", "checkForUpdates": false}')
    environment = {
        name: value for name, value in os.environ.items() if name not in ("FEPI_STILL", "TQDM_DISABLE")
    }
    environment |= {
        "JUPYTER_CONFIG_DIR": str(home / "config"),
        "JUPYTER_DATA_DIR": str(home / "data"),
        "JUPYTER_RUNTIME_DIR": str(home / "runtime"),
        "JUPYTERLAB_SETTINGS_DIR": str(home / "settings"),
        "JUPYTERLAB_WORKSPACES_DIR": str(home / "workspaces"),
        "IPYTHONDIR": str(home / "ipython"),
        "JUPYTER_TOKEN": secrets.token_hex(16),
        "FEPI_THREADS": "1",
    }
    with socket.create_server(("127.0.0.1", 0)) as probe:
        port = probe.getsockname()[1]
    command = [
        *(sys.executable, "-m", "fepi", "lab", str(folder), "--no-browser", "--port", str(port)),
        "--ip=127.0.0.1",
        "--allow-root",
        "--ServerApp.port_retries=0",
        "--LabApp.check_for_updates_class=jupyterlab.NeverCheckForUpdate",
        "--LabApp.extension_manager=readonly",
        "--LabApp.expose_app_in_browser=True",
    ]
    log = home / "server.log"
    with log.open("w") as output:
        process = subprocess.Popen(command, env=environment, stdout=output, stderr=output, cwd=folder)
    lab = Server(f"http://127.0.0.1:{port}", environment["JUPYTER_TOKEN"], folder, process.pid)
    try:
        if hasattr(os, "sched_setaffinity"):  # its kernels inherit the one core
            cores = sorted(os.sched_getaffinity(0))
            worker = int(os.environ.get("PYTEST_XDIST_WORKER", "gw0").removeprefix("gw"))
            os.sched_setaffinity(process.pid, {cores[worker % len(cores)]})
        wait_until_up(lab, process, log)
        yield lab
    finally:
        process.terminate()
        process.wait(PATIENCE / 1000)


def wait_until_up(lab, process, log):
    deadline = time.monotonic() + PATIENCE / 1000
    while process.poll() is None and time.monotonic() < deadline:
        try:
            return lab.ask("api/status")
        except (urllib.error.URLError, ConnectionError):
            time.sleep(0.3)
    pytest.fail(f"JupyterLab did not start:\n{log.read_text()}")


class Notebook:
    """A notebook in a laptop's window, after Run All Cells. `cells` are as they would be saved."""

    def __init__(self, page, server, name, pictures):
        self.page, self.server, self.name, self._pictures = page, server, Path(name).stem, pictures
        page.goto(f"{server.url}/lab/workspaces/{self.name}/tree/{name}?token={server.token}")
        page.wait_for_function(
            f"() => window.jupyterapp && {OPEN}?.sessionContext?.session?.kernel?.status == 'idle'",
            polling=250,
        )
        self.kernel = page.evaluate(f"() => {OPEN}.sessionContext.session.kernel.id")
        page.evaluate(
            "() => { jupyterapp.commands.execute('notebook:run-all-cells').finally(() => window.done = 1) }"
        )
        page.wait_for_function("() => window.done", timeout=6 * PATIENCE, polling=500)
        self.cells = page.evaluate(f"() => {OPEN}.model.toJSON().cells")

    def cell(self, index):
        """Scroll to a cell: JupyterLab draws only those near the screen."""
        self.page.evaluate(f"i => {OPEN}.content.scrollToItem(i)", index)
        self.page.evaluate(f"i => {{ {OPEN}.content.widgets[i].node.dataset.index = i }}", index)
        return self.page.locator(f'.jp-Cell[data-index="{index}"]')

    def screenshot(self, label):
        """Keep a picture, if FEPI_SCREENSHOTS names a folder for them."""
        if self._pictures:
            self.page.screenshot(path=Path(self._pictures, f"{self.name}-{label}.png"))

    def peak_megabytes(self):
        """The most memory that the kernel has held. Only Linux keeps that figure; elsewhere, the present."""
        for process in psutil.Process(self.server.pid).children():
            with suppress(psutil.Error):
                if self.kernel in str(process.cmdline()):
                    if sys.platform != "linux":
                        return process.memory_info().rss / 2**20
                    status = Path(f"/proc/{process.pid}/status").read_text()
                    return int(status.split("VmHWM:")[1].split()[0]) / 1024
        pytest.fail("The kernel has died.")


@pytest.fixture(scope="session")
def run_notebook(browser, server):
    """Open and run a notebook. Afterwards its kernel ends, and it must have asked nothing of another host."""

    @contextmanager
    def opened(name):
        requests = []
        try:
            with browser.new_context(viewport=LAPTOP) as context:
                context.set_default_timeout(PATIENCE)
                context.on("request", lambda request: requests.append(request.url))
                yield Notebook(context.new_page(), server, name, os.environ.get("FEPI_SCREENSHOTS"))
        finally:
            for session in server.ask("api/sessions"):
                if session["path"] == name:
                    server.ask(f"api/sessions/{session['id']}", "DELETE")
        assert [url for url in requests if url.startswith("http") and not url.startswith(server.url)] == []

    return opened


@pytest.fixture(scope="session")
def expect(browser):
    """Playwright's assertions, which wait for as long as a loaded machine may need."""
    from playwright.sync_api import expect

    expect.set_options(timeout=PATIENCE)
    return expect
