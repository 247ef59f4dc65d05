"""Shares flights among this machine's cores or a Dask cluster, and gives the rows in order."""

import contextlib
import functools
import multiprocessing
import os
import signal
from collections import deque
from collections.abc import Callable, Generator, Iterator
from concurrent.futures import BrokenExecutor, ProcessPoolExecutor
from typing import Any

from rotorloop.analysis.sweep.design import Design
from rotorloop.analysis.sweep.worker import Row, fly_batch
from rotorloop.bus.child_process import die_with_parent
from rotorloop.bus.node_context import NodeError
from rotorloop.scenario.errors import InputError

_BATCH_TIME = 0.25  # s
_AHEAD = 3  # batches for each worker
_CONNECT_TIME = 10  # s

_forked: list[Design] = []  # in a worker of ours: the sweep that it was forked for


def fly_flights(
    design: Design, flights: range, workers: int | None, scheduler: str | None
) -> Generator[list[Row], None, None]:
    if scheduler:
        with _cluster(scheduler) as client:
            submit = functools.partial(
                client.submit, fly_batch, client.submit(_unwrap, _Sealed(design)), pure=False
            )
            yield from _in_order(submit, flights, lambda: sum(client.nthreads().values()))
        return
    count = workers or (
        len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    )
    # The first flight is flown here, so that workers are forked with everything compiled.
    done, each = 0, _BATCH_TIME
    while done < len(flights) and (count == 1 or not done):
        rows, each = fly_batch(design, flights[done : done + _batch_size(each)])
        done += len(rows)
        yield rows
    if flights := flights[done:]:
        with _processes(design, min(count, len(flights))) as pool:
            yield from _in_order(
                lambda some: pool.submit(_fly_forked, some), flights, lambda: count
            )


def _in_order(
    submit: Callable[[range], Any], flights: range, workers: Callable[[], int]
) -> Iterator[list[Row]]:
    under_way: deque[Any] = deque()
    each = _BATCH_TIME
    while flights or under_way:
        room = _AHEAD * max(workers(), 1)
        while flights and len(under_way) < room:
            size = min(_batch_size(each), len(flights) // room + 1)  # so that all end together
            under_way.append(submit(flights[:size]))
            flights = flights[size:]
        rows, each = under_way.popleft().result()
        yield rows


def _batch_size(each: float) -> int:
    return max(round(_BATCH_TIME / each), 1)


@contextlib.contextmanager
def _processes(design: Design, count: int) -> Iterator[ProcessPoolExecutor]:
    pool = ProcessPoolExecutor(count, multiprocessing.get_context("fork"), _start_forked, (design,))
    try:
        yield pool
    except BrokenExecutor:
        raise NodeError("a worker process died; run the sweep again to go on from here") from None
    finally:
        pool.shutdown(cancel_futures=True)


def _start_forked(design: Design) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    die_with_parent()
    _forked.append(design)


def _fly_forked(flights: range) -> tuple[list[Row], float]:
    return fly_batch(_forked[-1], flights)


class _Sealed:
    """Dask looks inside tuples, lists and dictionaries for tasks of its own."""

    def __init__(self, design: Design) -> None:
        self.design = design


def _unwrap(sealed: _Sealed) -> Design:
    return sealed.design


@contextlib.contextmanager
def _cluster(address: str) -> Iterator[Any]:
    try:
        from distributed import Client
    except ImportError:
        raise InputError(
            "--scheduler needs the cluster extra: pip install -e '.[cluster]'"
        ) from None
    try:
        client = Client(address, timeout=_CONNECT_TIME, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"--scheduler {address}: no Dask scheduler answers: {error}") from None
    with client:
        try:
            yield client
        except (InputError, NodeError):
            raise
        except Exception as error:
            raise NodeError(
                f"the cluster failed: {type(error).__name__}: {error}; each worker needs this "
                "release of rotorloop, and running the sweep again goes on from here"
            ) from error
