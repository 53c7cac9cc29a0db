"""A sweep on a `dask.distributed` cluster."""

import functools
import pickle
import uuid
import warnings
from collections import deque
from typing import Any

from fepi.errors import InputError
from fepi.solve import threads
from fepi.study.sweep.identity import pack
from fepi.study.sweep.job import Job, Outcome, Receiver, batch_size

LEAST_IN_FLIGHT = 64


def compute(job: Job, indices: list[int], receive: Receiver, *, client: Any, batched: bool) -> None:
    """Evaluate the points, and pass each outcome to `receive` as it comes."""
    from distributed import KilledWorker, as_completed

    # The job is a task's result and not scattered data, so that the scheduler can make it again when the
    # workers that held it die.
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Sending large graph")
        payload = client.submit(functools.partial(bytes, pack(job)), key=f"fepi-job-{uuid.uuid4().hex}")
    pending = deque(indices)
    flying: dict[Any, list[int]] = {}
    suspects: set[int] = set()
    finished = as_completed(loop=client.loop)

    def submit(batch: list[int]) -> None:
        future = client.submit(_evaluate, payload, tuple(batch), key=f"fepi-sweep-{uuid.uuid4().hex}")
        flying[future] = batch
        finished.add(future)

    def fill(last: list[Outcome]) -> None:
        if not pending:
            return
        width = max(LEAST_IN_FLIGHT, 4 * sum(client.nthreads().values()))
        count = batch_size(last, len(pending) // width) if last and batched else 1
        while pending and len(flying) < width:
            submit([pending.popleft() for _ in range(min(count, len(pending)))])

    try:
        fill([])
        for future in finished:
            batch = flying.pop(future)
            try:
                outcomes = future.result()
            except KilledWorker:
                # Dask blames every task that a dying worker held, so each gets one more chance on its own.
                if not suspects.issuperset(batch):
                    suspects.update(batch)
                    for index in batch:
                        submit([index])
                    continue
                outcomes = [Outcome(failure="WorkerDied: every worker that tried it died", transient=True)]
            for index, outcome in zip(batch, outcomes, strict=True):
                receive(index, outcome)
            fill(outcomes)
    finally:
        if client.status == "running":
            client.cancel([*flying, payload])


@functools.lru_cache(maxsize=1)
def _unpack(payload: bytes) -> Job:
    try:
        return pickle.loads(payload)
    except Exception as error:
        raise InputError(
            f"A worker of the cluster could not load the function ({type(error).__name__}: {error}). "
            "Install the same packages there as here."
        ) from error


def _evaluate(payload: bytes, batch: tuple[int, ...]) -> list[Outcome]:
    job = _unpack(payload)
    with threads.limit(1):
        return [job.evaluate(index) for index in batch]
