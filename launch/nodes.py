"""Starts one node in this process. Each imports only what it needs."""

from pathlib import Path
from typing import NamedTuple

from rotorloop.bus.address import Bus
from rotorloop.bus.host import Host
from rotorloop.bus.messages import Summary
from rotorloop.bus.pacing import Pace
from rotorloop.launch.job import Job


class Setup(NamedTuple):
    """All that the nodes of one flight are told."""

    job: Job
    pace: Pace
    bus: Bus
    log: Path


def run_node(name: str, setup: Setup, host: Host) -> Summary | None:
    job, pace, bus, log = setup
    if name == "plant":  # guidance runs beside it, so that any controller is sent its setpoint
        from rotorloop.controller.pilot import Pilot
        from rotorloop.plant.node import run_plant

        return run_plant(job.scenario, Pilot(job.scenario, job.mission), pace, bus, host)
    if name == "controller":
        from rotorloop.controller.node import run_controller
        from rotorloop.controller.targets.choice import start

        with start(job.controller, job.scenario) as target:
            run_controller(target, pace, bus, host)
    elif name == "recorder":
        from rotorloop.bus.recorder import record

        record(bus, job.info(pace.clock), log, host)
    else:
        from rotorloop.gcs.app import run_window

        run_window(bus, host)
    return None
