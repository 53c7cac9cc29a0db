"""One function over a grid of parameters, on this machine's cores or on a cluster."""

from __future__ import annotations

import inspect
import os
import warnings
from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Any

from fepi import errors
from fepi.errors import FepiWarning, InputError
from fepi.study.sweep.job import FAILURE, Job, Outcome

if TYPE_CHECKING:
    import xarray as xr


def sweep(
    function: Callable[..., Any],
    grid: Mapping[str, Any],
    client: Any = None,
    store: str | os.PathLike[str] | None = None,
    *,
    workers: int | None = None,
    progress: bool = True,
) -> xr.Dataset:
    """Call `function(**point)` at every point of `grid`, and return the results as one labelled Dataset.

    `function` returns a mapping of names to numbers, texts or arrays, or a Dataset; lambdas and closures will
    do. `grid` maps each argument to its values, or to a mapping from labels to values (for networks, say).
    The result has a dimension for each argument. A point that raises is NaN, and the variable `failure` holds
    its reason; elsewhere that is empty.

    client: a `dask.distributed.Client` to compute on, in place of this machine.
    store: a folder that keeps finished points, so that the same call resumes after an interruption.
    workers: how many processes of this machine compute, this one included. By default, up to one a core.
    """
    # A worker process imports this package too, and should start without xarray and Numba.
    from fepi.study.sweep import cluster, gather, local
    from fepi.study.sweep.identity import shared_generator
    from fepi.study.sweep.store import Store

    job = Job.over(function, grid)
    _check_call(job)
    _check_place(client, workers)
    if name := shared_generator(function):
        warnings.warn(
            f"The function draws from the random generator {name!r}, so its results depend on which process "
            "takes which point. Sweep over a seed, and make the generator from it inside the function.",
            FepiWarning,
            stacklevel=2,
        )
    kept = None if store is None else Store(store, job)
    outcomes = kept.read() if kept else {}
    missing = [index for index in range(job.size) if index not in outcomes]

    with _bar(job.size, len(outcomes), progress) as bar:

        def receive(index: int, outcome: Outcome) -> None:
            if kept:
                kept.write(index, outcome)
            outcomes[index] = outcome
            bar.update()

        if missing and client is None:
            local.compute(job, missing, receive, workers=workers, batched=kept is None)
        elif missing:
            cluster.compute(job, missing, receive, client=client, batched=kept is None)

    ordered = gather.fitting([outcomes[index] for index in range(job.size)])
    _warn(job, ordered)
    return gather.dataset(job, ordered)


def _check_call(job: Job) -> None:
    if not callable(job.function):
        raise InputError(f"sweep needs a function first and the grid second, not {job.function!r:.60}.")
    try:
        signature = inspect.signature(job.function)
    except ValueError:
        return
    try:
        signature.bind(**job.point(0))
    except TypeError as error:
        unknown = [name for name in job.axes if name not in signature.parameters]
        mend = errors.suggestion(unknown[0], signature.parameters) if unknown else "Add it to the grid."
        raise InputError(
            f"The function cannot be called with {', '.join(job.axes)}: {error}. {mend}"
        ) from None


def _check_place(client: Any, workers: int | None) -> None:
    if client is not None and not hasattr(client, "scheduler_info"):
        raise InputError(
            f"client must be a dask.distributed.Client, such as Client(cluster), not {client!r:.60}."
        )
    if client is not None and workers is not None:
        raise InputError(
            "workers= counts processes on this machine. With a client, scale its cluster instead."
        )
    if workers is not None and not (hasattr(workers, "__index__") and workers >= 1):
        raise InputError(f"workers must be a whole number of at least 1, not {workers!r}.")


def _bar(total: int, done: int, progress: bool) -> Any:
    from tqdm import tqdm

    hidden = not progress or bool(os.environ.get("TQDM_DISABLE"))
    return tqdm(total=total, initial=done, desc="sweep", unit="point", delay=1, leave=False, disable=hidden)


def _warn(job: Job, outcomes: list[Outcome]) -> None:
    """One warning for all failures, and one for each kind of warning that the points gave."""
    kinds: dict[type[Warning], list[tuple[int, str]]] = {}
    for index, outcome in enumerate(outcomes):
        for kind, message in outcome.warned.items():
            kinds.setdefault(kind, []).append((index, message))
    for kind, found in kinds.items():
        index, message = found[0]
        summary = f"{len(found)} of {job.size} points warned. At {job.describe(index)}: {message}"
        warnings.warn(summary, kind, stacklevel=3)
    if failed := [index for index, outcome in enumerate(outcomes) if outcome.failure]:
        warnings.warn(
            f"{len(failed)} of {job.size} points failed and are NaN; {FAILURE!r} has the reasons. "
            f"At {job.describe(failed[0])}: {outcomes[failed[0]].failure}",
            FepiWarning,
            stacklevel=3,
        )
