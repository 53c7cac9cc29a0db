"""A helper process of a local sweep: both ends of its pipe.

It is a fresh interpreter, not a fork, which a Jupyter kernel's threads would make unsafe. Unlike those of
`multiprocessing`, it does not run the user's script again, so scripts need no `__main__` guard.
"""

import contextlib
import os
import pickle
import queue
import subprocess
import sys
import threading
import time
from typing import IO, Any

IDLE_SECONDS = 120
ONE_THREAD = ("FEPI_THREADS", "OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "TQDM_DISABLE")


class WorkerDied(Exception):
    """The process ended, or was ended, before it answered."""


class Worker:
    """A process that takes a packed job, and then lists of its points."""

    def __init__(self) -> None:
        self._started = time.time()
        self._surroundings = _surroundings()
        environment = {
            **os.environ,
            **dict.fromkeys(ONE_THREAD, "1"),
            "PYTHONPATH": os.pathsep.join(os.path.abspath(place) for place in sys.path),
            "MPLBACKEND": "agg",
        }
        command = [sys.executable, "-c", f"from {__name__} import serve; serve()"]
        self._process: Any = subprocess.Popen(
            command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, env=environment, start_new_session=True
        )

    def ask(self, request: bytes | list[int]) -> Any:
        """A packed job is answered by None, or by why it cannot be loaded; points by their outcomes."""
        try:
            _send(self._process.stdin, request)
            return pickle.load(self._process.stdout)
        except (OSError, EOFError, ValueError, pickle.UnpicklingError):
            self.close()
            raise WorkerDied(f"the worker process ended with status {self._process.returncode}") from None

    def is_current(self) -> bool:
        """Whether it is alive and still sees what this process sees: the same folder, settings and code."""
        if self._process.poll() is not None or self._surroundings != _surroundings():
            return False
        namespaces = (getattr(module, "__dict__", {}) for module in list(sys.modules.values()))
        files = (
            file for space in namespaces if (file := space.get("__file__")) and "site-packages" not in file
        )
        return not any(os.path.exists(file) and os.path.getmtime(file) > self._started for file in files)

    def kill(self) -> None:
        """End the process. A thread that waits in `ask` gets `WorkerDied`."""
        self._process.kill()

    def close(self) -> None:
        """End the process and release its pipes."""
        self.kill()
        self._process.wait()
        for pipe in (self._process.stdin, self._process.stdout):
            with contextlib.suppress(OSError):
                pipe.close()


def _surroundings() -> tuple[Any, ...]:
    return os.getcwd(), tuple(sys.path), dict(os.environ)


def _send(pipe: IO[bytes], message: Any) -> None:
    pipe.write(pickle.dumps(message, pickle.HIGHEST_PROTOCOL))
    pipe.flush()


def serve() -> None:
    """Answer requests until none has come for a while, or the parent is gone."""
    requests, answers = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    os.dup2(2, 1)  # what the function prints must stay out of the answers
    inbox: queue.SimpleQueue[Any] = queue.SimpleQueue()

    def listen() -> None:
        try:
            while True:
                inbox.put(pickle.load(requests))
        finally:
            os._exit(0)  # in the middle of a point too: a killed sweep leaves nothing running

    threading.Thread(target=listen, daemon=True).start()
    job: Any = None
    while True:
        try:
            request = inbox.get(timeout=IDLE_SECONDS)
        except queue.Empty:
            os._exit(0)
        answer: Any = None
        if isinstance(request, bytes):
            try:
                job = pickle.loads(request)
            except Exception as error:
                answer = f"{type(error).__name__}: {error}"
        else:
            answer = [job.evaluate(index) for index in request]
        sys.stdout.flush()
        _send(answers, answer)
