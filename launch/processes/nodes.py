"""Starts one node in this process. Each imports only what it needs."""

from pathlib import Path
from typing import NamedTuple

from rotorloop.bus.address import Bus
from rotorloop.bus.messages import Summary
from rotorloop.bus.node_context import NodeContext
from rotorloop.bus.pacing import Pace
from rotorloop.simulation.job import Job


class Setup(NamedTuple):
    """All that the nodes of one flight are told."""

    job: Job
    pace: Pace
    bus: Bus
    log: Path


def run_node(name: str, setup: Setup, context: NodeContext) -> Summary | None:
    job, pace, bus, log = setup
    if name == "plant":
        from rotorloop.plant.node.loop import run_plant

        return run_plant(job.scenario, job.mission, pace, bus, context)
    if name == "controller":
        from rotorloop.controller.node import run_controller
        from rotorloop.controller.targets.choice import start

        with start(job.controller, job.scenario) as target:
            run_controller(target, pace, bus, context)
    elif name == "recorder":
        from rotorloop.bus.log.recorder import record

        record(bus, job.info(pace.clock), log, context)
    else:
        from rotorloop.gcs.app import run_window

        run_window(bus, context)
    return None
