"""Starts one node in this process. Each imports only what it needs."""

import functools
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
    if name == "plant":
        return _run_plant(setup, host)
    if name == "controller":
        from rotorloop.controller.node import run_controller

        run_controller(setup.job.scenario, setup.bus, host)
    elif name == "recorder":
        from rotorloop.bus.recorder import record

        record(setup.bus, setup.job.info(setup.pace.clock), setup.log, host)
    else:
        from rotorloop.gcs.app import run_window

        run_window(setup.bus, host)
    return None


def _run_plant(setup: Setup, host: Host) -> Summary:
    """Guidance runs beside the plant, so that any controller is sent its setpoint."""
    from rotorloop.controller.build_guidance import build_guidance
    from rotorloop.controller.guidance import guide
    from rotorloop.geometry.jit import compiled
    from rotorloop.plant.node import run_plant

    guidance, mission = build_guidance(setup.job.scenario, setup.job.mission)
    bound = functools.partial(compiled(guide), guidance, mission)
    return run_plant(setup.job.scenario, bound, setup.pace, setup.bus, host)
