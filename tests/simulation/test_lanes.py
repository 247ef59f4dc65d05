"""Flights in vector lanes end in the very state in which they end alone."""

import warnings

import numpy as np
import pytest
from campaign.scenarios import FIRST_REAL_FRAME, draw_scenario

from rotorloop.bus.node_context import NodeContext
from rotorloop.controller.targets.choice import start
from rotorloop.kernels.lanes.native import supported_widths
from rotorloop.scenario.errors import InputWarning
from rotorloop.simulation.ensemble.lanes import Start, fly_together
from rotorloop.simulation.job import prepare
from rotorloop.simulation.run import Run

pytestmark = pytest.mark.slow  # each width compiles for a while

IN_AIR = {"initial.position": [0, 0, 3], "duration": 3}
# What the campaign leaves out, since no controller could be asked to survive it.
ROUGH = [
    ("tumble", {}),
    ("pendulum", {"duration": 2}),
    ("free-flight", {"duration": 2}),
    ("attitude-180", {"duration": 2}),
    ("ellipse", {"duration": 2}),
    ("demo", IN_AIR | {"faults": [{"kind": "motor", "at": 1, "motor": 2, "thrust": 0}]}),
    ("demo", IN_AIR | {"faults": [{"kind": "payload", "at": 1, "mass": 20}]}),
    ("demo", IN_AIR | {"faults": [{"kind": "command-drop", "at": 1, "probability": 0.9}]}),
    ("demo", IN_AIR | {"faults": [{"kind": "command-delay", "at": 1, "delay": 0.1}]}),
    ("demo", IN_AIR | {"faults": [{"kind": "push", "at": 1, "moment": [1e9, 0, 0]}]}),
    ("demo", IN_AIR | {"faults": [{"kind": "push", "at": 1, "force": [1e9, 0, 0]}]}),
    ("demo", IN_AIR | {"controller.gains.rate": 3000}),
    ("demo", IN_AIR | {"plant.rotors": "quadratic", "controller.compensation": False}),
    ("demo", {"commands": [{"at": 4, "action": "stop"}]}),
]


def job_of(source, overrides=None):
    with warnings.catch_warnings(action="ignore", category=InputWarning):
        return prepare(source, overrides)


def fly_alone(job):
    run, context = Run(job, start(job.controller, job.scenario), []), NodeContext()
    while not run.has_ended:
        run.loop.run_batch(context)
        run.flush()
    return run.summarize(), run.stepper.plant


def words(plant):
    """The sign of a NaN depends on the order of operands, which LLVM may swap in any code."""
    bits = np.frombuffer(plant, np.uint64)
    return np.where(bits << 1 == np.uint64(0xFFF0 << 48), 0x7FF8 << 48, bits)


def check(jobs):
    """Return the flights' outcomes, after comparing each width with scalar code."""
    expected = [fly_alone(job) for job in jobs]
    for width in supported_widths():
        starts = [Start(job.scenario, job.mission) for job in jobs]
        summaries = fly_together(starts, width)
        for i, (summary, plant) in enumerate(expected):
            speed = {"steps_per_second": 0}
            assert repr(summaries[i] | speed) == repr(summary | speed), (width, i)
            assert (words(starts[i].plant) == words(plant)).all(), (width, i)
    return {summary["outcome"] for summary, _ in expected}


@pytest.mark.parametrize("first", [0, 40, FIRST_REAL_FRAME, FIRST_REAL_FRAME + 40])
def test_unlike_flights_of_the_campaign(first):
    assert "completed" in check([job_of(draw_scenario(n)) for n in range(first, first + 40)])


@pytest.mark.parametrize("first", [100, FIRST_REAL_FRAME + 100])
def test_flights_of_the_campaign_with_other_seeds_and_masses(first):
    """Their lanes mostly agree, so they run the code without masks, which unlike flights do not."""
    jobs = []
    for tables in map(draw_scenario, range(first, first + 12)):
        mass = tables["plant"]["vehicle"]["mass"]
        changes = ({"seed": i, "plant.vehicle.mass": mass * (1 - i / 500)} for i in range(8))
        jobs += [job_of(tables, change) for change in changes]
    assert "completed" in check(jobs)


@pytest.mark.parametrize("copies", [1, 8])
def test_flights_that_go_wrong(copies):
    jobs = [job_of(name, keys | {"seed": seed}) for name, keys in ROUGH for seed in range(copies)]
    assert check(jobs) == {"completed", "crashed", "aborted"}


@pytest.mark.parametrize("number", [*range(10), *range(FIRST_REAL_FRAME, FIRST_REAL_FRAME + 10)])
def test_a_flight_takes_from_another_only_what_it_would_have_built(number):
    tables = draw_scenario(number)
    first = job_of(tables)
    other = Start(first.scenario, first.mission)
    truth = {"seed": 5, "plant.vehicle.mass": 0.9 * tables["vehicle"]["mass"], "faults": []}
    truth |= {"plant.world.air_density": 1.3, "plant.sensors.noise_scale": 2}
    for changes, shares in ((truth, True), ({"controller.delay": 3}, False)):
        scenario = job_of(tables, changes).scenario
        built, taken = Start(scenario, first.mission), Start(scenario, first.mission, other)
        assert (taken.guidance is other.guidance) == shares
        for name in ("plant", "guidance", "mission", "core"):
            assert bytes(getattr(taken, name)) == bytes(getattr(built, name)), name
