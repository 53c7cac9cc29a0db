"""Threads that run the same compiled function, each on its own tiles of nodes.

Every thread takes the same decisions from the same shared maxima and sums. Sums are formed tile by tile, in
order, so no result depends on the number of threads.
"""

from __future__ import annotations

import ctypes
import sys
import threading
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import llvmlite.binding as llvm
import numpy as np
from numba import types
from numba.extending import intrinsic

from fepi.native.cache import compiled, inlined
from fepi.native.simd import Array, Indices, element_pointer, zeros

TILE = 256  # nodes that are worked on together, so that their intermediate values stay in the first cache
_SPINS = 200  # looks at a late thread before the processor is offered to others
_LINE = 16  # entries between the threads' counters, to keep them on separate cache lines
_ABANDONED = 2**62

if sys.platform == "win32":
    _give_way = ctypes.windll.kernel32.SwitchToThread
else:
    _give_way = ctypes.CDLL(None).sched_yield
llvm.add_symbol("fepi_give_way", ctypes.cast(_give_way, ctypes.c_void_p).value)
give_way: Any = types.ExternalFunction("fepi_give_way", types.int32())


class Member(NamedTuple):
    """One thread of a team. It owns the nodes from `lo` up to `hi`."""

    rank: int
    size: int
    lo: int
    hi: int
    meetings: Indices  # [rank, 0]: how many meetings each has reached. [rank, 1]: set to abandon them
    offers: Array  # [parity of the meeting, rank, 0]
    shares: Array  # [parity of the meeting, tile]


def form(nodes: int, threads: int) -> list[Member]:
    """Share the tiles evenly."""
    tiles = -(-nodes // TILE)
    size = min(threads, tiles)
    edges = [min(nodes, tiles * rank // size * TILE) for rank in range(size + 1)]
    shared = np.zeros((size, _LINE), np.int64), zeros(2, size, _LINE), zeros(2, tiles)
    return [Member(rank, size, edges[rank], edges[rank + 1], *shared) for rank in range(size)]


def together(
    function: Callable[..., Any], team: Sequence[Member], arguments: Sequence[tuple[Any, ...]]
) -> Any:
    """Call `function(member, *its arguments)` for all members at once, and return the first one's result."""
    if len(team) == 1:
        return function(team[0], *arguments[0])
    others = [
        threading.Thread(target=function, args=(member, *own), daemon=True)
        for member, own in zip(team[1:], arguments[1:], strict=True)
    ]
    try:
        for thread in others:
            thread.start()
        result = function(team[0], *arguments[0])
        for thread in others:
            thread.join()
    except BaseException:  # an interrupt: nobody may be left waiting for this thread
        team[0].meetings[:, 1] = _ABANDONED
        raise
    return result


@intrinsic
def _publish(_: Any, array: Any, index: Any, value: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> None:
        pointer = element_pointer(context, builder, array, values[0], index, values[1])
        builder.store_atomic(values[2], pointer, "release", 8)

    return types.void(array, index, types.int64), emit


@intrinsic
def _observe(_: Any, array: Any, index: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.load_atomic(
            element_pointer(context, builder, array, values[0], index, values[1]), "acquire", 8
        )

    return types.int64(array, index), emit


publish: Any = _publish
observe: Any = _observe


@compiled
def _wait(meetings: Indices, rank: int) -> None:
    reached = meetings[rank, 0] + 1
    publish(meetings, (rank, 0), reached)
    for other in range(len(meetings)):
        spins = 0
        while observe(meetings, (other, 0)) + observe(meetings, (other, 1)) < reached:
            spins += 1
            if spins > _SPINS:
                give_way()


@inlined
def meet(me: Member) -> None:
    """Wait until all have come this far. What they wrote before is then visible."""
    if me.size > 1:
        _wait(me.meetings, me.rank)


@inlined
def parity(me: Member) -> int:
    """Which half of the shared arrays is written before the next meeting: the other may still be read."""
    return me.meetings[me.rank, 0] & 1


@compiled
def _largest(meetings: Indices, offers: Array, rank: int, value: float) -> float:
    half = meetings[rank, 0] & 1
    offers[half, rank, 0] = value
    _wait(meetings, rank)
    for other in range(len(meetings)):
        value = max(value, offers[half, other, 0])
    return value


@inlined
def largest(me: Member, value: float) -> float:
    """Meet, and return the largest of the members' values. NaN counts as infinite."""
    value = np.inf if np.isnan(value) else value
    return value if me.size == 1 else _largest(me.meetings, me.offers, me.rank, value)


@inlined
def total(me: Member, half: int) -> float:
    """The sum of the tiles' shares, after a meeting."""
    result = 0.0
    for tile in range(me.shares.shape[1]):
        result += me.shares[half, tile]
    return result
