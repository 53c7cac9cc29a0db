"""Making `python3`, the kernel that the notebooks name, the interpreter that fepi is installed in."""

import json
import os
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import zmq
from jupyter_client import KernelManager
from traitlets.config import Config

NAME = "python3"

# For a run that nobody watches: still figures in place of widgets, and no progress bars.
HEADLESS = {"FEPI_STILL": "1", "TQDM_DISABLE": "1", "MPLBACKEND": "module://matplotlib_inline.backend_inline"}

# ipykernel 6.29 loads a debugger on import, which then prints four lines about frozen modules.
QUIET_DEBUGGER = {"PYDEVD_DISABLE_FILE_VALIDATION": "1"}


@contextmanager
def environment(**variables: str) -> Iterator[None]:
    """Set environment variables for the processes started within the block."""
    before = {name: os.environ.get(name) for name in variables}
    os.environ.update(variables)
    try:
        yield
    finally:
        for name, value in before.items():
            if value is None:
                del os.environ[name]
            else:
                os.environ[name] = value


def client_config() -> Config:
    """Encrypt the kernel's sockets where Jupyter can. Kernels that know how complain on stderr otherwise."""
    able = hasattr(KernelManager, "transport_encryption") and zmq.has("curve")
    return Config({"KernelManager": {"transport_encryption": "auto"}} if able else {})


@contextmanager
def own_kernel(*, headless: bool) -> Iterator[None]:
    """Put this interpreter first on Jupyter's search path, ahead of any `python3` kernel of the user's."""
    with environment(**QUIET_DEBUGGER):
        from ipykernel.kernelspec import get_kernel_dict

    spec: dict[str, Any] = get_kernel_dict() | {"display_name": "Python 3 (fepi)"}
    if headless:  # Jupyter interrupts a kernel before it ends it, and now and then the kernel logs that
        spec["argv"].append("--IPKernelApp.log_level=CRITICAL")
    with tempfile.TemporaryDirectory(prefix="fepi-kernel-") as root:
        place = Path(root, "kernels", NAME)
        place.mkdir(parents=True)
        (place / "kernel.json").write_text(json.dumps(spec), encoding="utf-8")
        search = os.pathsep.join(filter(None, [root, os.environ.get("JUPYTER_PATH")]))
        with environment(JUPYTER_PATH=search, **QUIET_DEBUGGER, **(HEADLESS if headless else {})):
            yield
