"""How many threads a run uses. Its result is the same for any number."""

from __future__ import annotations

import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from functools import cache
from numbers import Integral
from pathlib import Path

from fepi.errors import InputError

_STATES_PER_THREAD = 12_000  # with fewer, waiting for the other threads costs more than they save
_LIMIT: ContextVar[int | None] = ContextVar("threads", default=None)


@contextmanager
def limit(count: int) -> Iterator[None]:
    """Let the runs in this block use at most `count` threads."""
    token = _LIMIT.set(_checked(count, "The limit on threads"))
    try:
        yield
    finally:
        _LIMIT.reset(token)


@cache
def cores() -> int:
    """The cores that this process may use, counting a container's quota, as on Binder."""
    count = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    with suppress(OSError, ValueError):
        quota, period = Path("/sys/fs/cgroup/cpu.max").read_text().split()
        count = min(count, int(quota) // int(period))
    return max(count, 1)


def available() -> int:
    """The most that may be used: by `limit`, or else by FEPI_THREADS, or else by the cores."""
    setting = os.environ.get("FEPI_THREADS", "").strip() or str(cores())
    return _LIMIT.get() or _checked(int(setting) if setting.isdecimal() else setting, "FEPI_THREADS")


def choose(requested: int | None, states: int) -> int:
    if requested is not None:
        return _checked(requested, "threads")
    return max(1, min(available(), states // _STATES_PER_THREAD))


def _checked(count: object, name: str) -> int:
    if not isinstance(count, Integral) or int(count) < 1:
        raise InputError(f"{name} must be a whole number, 1 or more, not {count!r}.")
    return int(count)
