"""Flies those flights of a batch that are alike in vector lanes, and checks some in scalar code."""

import contextlib
import math
import os
import random
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping

from rotorloop.analysis.sweep.design import Design
from rotorloop.bus.node_context import NodeError
from rotorloop.bus.summary import Summary
from rotorloop.kernels.lanes.native import is_compiled, load
from rotorloop.kernels.lanes.values import UnsupportedError
from rotorloop.scenario.errors import InputError
from rotorloop.simulation.ensemble.lanes import (
    MIN_GROUP,
    WIDTH_VARIABLE,
    Start,
    fly_ticks,
    fly_together,
    lane_width,
)
from rotorloop.simulation.job import Job

FLIGHTS_PER_CHECK = 64
_MIN_SWEEP = 16  # flights
_WORTH_COMPILING = 2_000_000  # control ticks in all; a few seconds without lanes


class LaneError(NodeError):
    """The code for vector lanes cannot be made, or cannot be trusted."""


def can_use_lanes(design: Design, count: int) -> bool:
    """Whether a sweep has the built-in controller, and enough flights, and this machine lanes."""
    is_built_in = design.controller == "python" and not design.object_spec
    if not (is_built_in and count >= _MIN_SWEEP and (width := lane_width()) > 1):
        return False
    is_asked_for = WIDTH_VARIABLE in os.environ
    return is_asked_for or count * design.ticks >= _WORTH_COMPILING or is_compiled(fly_ticks, width)


def compile_lanes() -> None:
    """Compile or load the code, if this machine has lanes. Raises `LaneError`."""
    try:
        if (width := lane_width()) > 1:
            load(fly_ticks, width)
    except UnsupportedError as error:
        where = getattr(error, "__notes__", ["rotorloop"])[0]
        raise LaneError(f"{where}: vector lanes do not support {error}") from None


def fly_in_lanes(
    jobs: Mapping[int, Job], fly_alone: Callable[[Job], Summary]
) -> dict[int, Summary]:
    """Return the summaries of the flights for which lanes are quicker, by their numbers.

    Raises `LaneError` if `fly_alone` gives another result for one of a sample of them.
    """
    compile_lanes()
    width = lane_width()
    summaries: dict[int, Summary] = {}
    last = None
    for flights in _groups(jobs, width):
        starts = {}
        for flight in flights:
            with contextlib.suppress(InputError):  # flying it alone will give the reason
                last = starts[flight] = Start(jobs[flight].scenario, jobs[flight].mission, last)
        if starts:
            summaries.update(zip(starts, fly_together(list(starts.values()), width), strict=True))
    for flight in _sample(summaries):
        expected, found = dict(fly_alone(jobs[flight])), dict(summaries[flight])
        del expected["steps_per_second"]
        for name, value in expected.items():
            if repr(found.get(name)) != repr(value):  # so that a NaN equals itself
                raise LaneError(
                    f"flight {flight} has another `{name}` in vector lanes than alone, which is a "
                    "fault in rotorloop or LLVM"
                )
    return summaries


def _groups(jobs: Mapping[int, Job], width: int) -> Iterator[list[int]]:
    """Yield up to `width` flights at a time that run mostly the same code, for about as long."""
    alike = defaultdict(list)
    for flight, job in jobs.items():
        scenario = job.scenario
        rates = scenario.controller.rate, scenario.plant.rate
        alike[scenario.sensors.suite, rates, scenario.plant.rotors].append(flight)
    for flights in alike.values():
        flights.sort(key=lambda flight: jobs[flight].planned_duration)
        for first in range(0, len(flights), width):
            if len(group := flights[first : first + width]) >= MIN_GROUP:
                yield group


def _sample(summaries: Mapping[int, Summary]) -> Iterator[int]:
    """Yield some flights of each outcome, because a crash runs code that a landing does not."""
    by_outcome = defaultdict(list)
    for flight, summary in summaries.items():
        by_outcome[summary["outcome"]].append(flight)
    for flights in by_outcome.values():
        count = math.ceil(len(flights) / FLIGHTS_PER_CHECK)
        yield from random.Random(flights[0]).sample(flights, count)
