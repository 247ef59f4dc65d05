"""Runs one node in this process. Each node imports only the modules that it needs."""

from pathlib import Path
from typing import NamedTuple

from rotorloop.bus.address import Bus
from rotorloop.bus.messages import Summary
from rotorloop.bus.node_context import NodeContext
from rotorloop.bus.pacing import Pace
from rotorloop.simulation.job import Job


class NodeSetup(NamedTuple):
    """The settings that every node of one flight receives."""

    job: Job
    pace: Pace
    bus: Bus
    log: Path


def run_node(name: str, setup: NodeSetup, context: NodeContext) -> Summary | None:
    """Run the node called `name` until the flight ends. Only the plant returns a summary."""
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
