"""Distributes flights over this machine's cores or a Dask cluster."""

import contextlib
import functools
import importlib.util
import math
import multiprocessing
import os
import signal
import warnings
from collections import deque
from collections.abc import Callable, Generator, Iterator, Sequence
from concurrent.futures import BrokenExecutor, ProcessPoolExecutor
from typing import Any

from rotorloop.analysis.sweep.design import Design
from rotorloop.analysis.sweep.lanes import FLIGHTS_PER_CHECK, compile_lanes
from rotorloop.analysis.sweep.worker import Row, fly_batch
from rotorloop.bus.child_process import die_with_parent
from rotorloop.bus.node_context import NodeError
from rotorloop.scenario.errors import InputError, InputWarning

_BATCH_TIME = 0.25  # s; how long one batch of flights should take
_BATCHES_PER_WORKER = 3  # submitted and not yet collected
_MAX_LANES = 8
_CONNECT_TIMEOUT = 10  # s
_WORKER_CHECK_PERIOD = 2  # s without a result, after which a cluster is asked if it has workers

_forked_design: list[Design] = []  # in a forked worker: the design of its sweep


def fly_flights(
    design: Design,
    flights: Sequence[int],
    workers: int | None,
    scheduler: str | None,
    in_lanes: bool = False,
) -> Generator[list[Row], None, None]:
    """Yield the flights' rows in batches, in the order of the flights. Raises `LaneError`."""
    batch_size = functools.partial(_batch_size, in_lanes)
    if scheduler:
        _check_can_be_sent(design)
        with _cluster(scheduler) as client:
            remote_design = client.submit(_unwrap, _OpaqueDesign(design))
            yield from _in_order(
                functools.partial(client.submit, fly_batch, remote_design, in_lanes, pure=False),
                functools.partial(_wait_for_cluster, client),
                flights,
                lambda: sum(client.nthreads().values()),
                batch_size,
            )
        return
    worker_count = workers or (
        len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    )
    # The first flight is flown here, so that workers are forked with everything compiled.
    if in_lanes:
        compile_lanes()
    size = 1
    while flights:
        rows, seconds_per_flight = fly_batch(design, in_lanes, flights[:size])
        flights, size = flights[size:], batch_size(seconds_per_flight, len(flights))
        yield rows
        if worker_count > 1:
            break
    if flights:
        with _process_pool(design, min(worker_count, len(flights))) as pool:
            yield from _in_order(
                lambda batch: pool.submit(_fly_forked, in_lanes, batch),
                lambda future, _: future.result(),
                flights,
                lambda: worker_count,
                batch_size,
            )


def _in_order(
    submit: Callable[[Sequence[int]], Any],
    wait: Callable[[Any, int], Any],
    flights: Sequence[int],
    worker_count: Callable[[], int],
    batch_size: Callable[[float, int], int],
) -> Iterator[list[Row]]:
    """Keep the workers supplied with batches, and yield the results in the order of submission.

    `wait` takes a future and the number of flights left, and returns the future's result.
    """
    pending: deque[Any] = deque()
    remaining = len(flights)
    seconds_per_flight = _BATCH_TIME
    while flights or pending:
        max_pending = _BATCHES_PER_WORKER * max(worker_count(), 1)
        while flights and len(pending) < max_pending:
            # The last batches are smaller, so that all workers finish together.
            size = batch_size(seconds_per_flight, len(flights) // max_pending + 1)
            pending.append(submit(flights[:size]))
            flights = flights[size:]
        rows, seconds_per_flight = wait(pending.popleft(), remaining)
        remaining -= len(rows)
        yield rows


def _batch_size(in_lanes: bool, seconds_per_flight: float, limit: int) -> int:
    """Return the number of flights for one batch: about `limit` at most."""
    size = max(round(_BATCH_TIME / seconds_per_flight), 1)
    if not in_lanes:
        return min(size, limit)
    # Fill the lanes, and make the most of the flight that each batch flies again.
    size = min(FLIGHTS_PER_CHECK * math.ceil(size / FLIGHTS_PER_CHECK), limit)
    return _MAX_LANES * math.ceil(size / _MAX_LANES)


@contextlib.contextmanager
def _process_pool(design: Design, count: int) -> Iterator[ProcessPoolExecutor]:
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
    _forked_design.append(design)


def _fly_forked(in_lanes: bool, flights: Sequence[int]) -> tuple[list[Row], float]:
    return fly_batch(_forked_design[-1], in_lanes, flights)


class _OpaqueDesign:
    """Hides a design from Dask, which searches tuples, lists and dictionaries for tasks."""

    def __init__(self, design: Design) -> None:
        self.design = design


def _check_can_be_sent(design: Design) -> None:
    """Raise `InputError` if the controller is an object that cannot be sent to a cluster."""
    if design.object_spec and importlib.util.find_spec("cloudpickle"):  # Dask installs it
        try:
            importlib.import_module("cloudpickle").dumps(design.object_spec)
        except Exception as error:
            raise InputError(
                f"{design.controller} cannot be sent to the cluster: {error}; give a class that "
                "builds that part in its __init__, or a file"
            ) from None


def _unwrap(wrapper: _OpaqueDesign) -> Design:
    return wrapper.design


def _wait_for_cluster(client: Any, future: Any, remaining: int) -> Any:
    """Return a future's result, and warn if the cluster has no workers in the meantime.

    That is no error: a cluster may start its workers on demand, or have them in a job queue.
    """
    had_workers = True
    while True:
        try:
            return future.result(_WORKER_CHECK_PERIOD)
        except TimeoutError:
            if future.status == "error":  # the task itself raised it
                raise
        has_workers = bool(client.nthreads())
        if had_workers and not has_workers:
            message = (
                f"the cluster at {client.scheduler.address} has no workers; {remaining:,} flights "
                "wait until one joins"
            )
            warnings.warn(message, InputWarning, stacklevel=2)
        had_workers = has_workers


@contextlib.contextmanager
def _cluster(address: str) -> Iterator[Any]:
    """Connect to a Dask scheduler, and turn its failures into rotorloop's errors."""
    try:
        from distributed import Client
    except ImportError:
        raise InputError(
            "--scheduler needs the cluster extra: pip install -e '.[cluster]'"
        ) from None
    try:
        client = Client(address, timeout=_CONNECT_TIMEOUT, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"--scheduler {address}: no Dask scheduler answers: {error}") from None
    with client:
        try:
            yield client
        except (InputError, InputWarning, NodeError):
            raise
        except Exception as error:
            raise NodeError(
                f"the cluster failed: {type(error).__name__}: {error}; each worker needs this "
                "release of rotorloop, and running the sweep again goes on from here"
            ) from error
