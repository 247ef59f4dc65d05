"""Runs one node in this process. Each node imports only the modules that it needs."""

from pathlib import Path
from typing import NamedTuple

from rotorloop.bus.address import Bus
from rotorloop.bus.node_context import NodeContext
from rotorloop.bus.pacing import Pace
from rotorloop.bus.summary import Summary
from rotorloop.controller.targets.gain_use import unused_tuning_warnings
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
    if name == "plant" and job.controller.autopilot:
        from rotorloop.simulation.autopilot_node import run_autopilot_plant

        return run_autopilot_plant(job, pace, bus, log, context)
    if name == "plant":
        from rotorloop.plant.node.loop import run_plant

        tuning_warnings = unused_tuning_warnings(job.controller)
        return run_plant(job.scenario, job.mission, pace, bus, context, tuning_warnings)
    if name == "controller":
        _run_controller_node(setup, context)
    elif name == "recorder":
        from rotorloop.bus.log.recorder import record

        record(bus, job.info(pace.clock), log, context)
    else:
        from rotorloop.gcs.app import run_window

        run_window(bus, context)
    return None


def _run_controller_node(setup: NodeSetup, context: NodeContext) -> None:
    """Start the controller, fly it, and let it finish in good order."""
    from rotorloop.controller.node import run_controller
    from rotorloop.controller.targets.finalize import finalize_process
    from rotorloop.controller.targets.isolation import start_in_node

    job = setup.job
    target = start_in_node(job.controller, job.scenario, setup.pace)
    if target.law_pid:  # for the supervisor to place
        context.status = {"law_pid": target.law_pid}
        context.send_status()
    try:
        run_controller(target, setup.pace, setup.bus, context)
    finally:
        supervised_user_code = context.supervised and job.controller.is_user_code
        if supervised_user_code:  # the supervisor gives it time, and does not fail the flight
            context.status = context.status | {"finishing": True}
            context.send_status()
        target.close()
        if supervised_user_code:
            finalize_process()
