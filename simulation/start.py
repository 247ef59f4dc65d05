"""Starts the controller of a job, whichever kind it is."""

from pathlib import Path

from rotorloop.controller.targets.base import Target
from rotorloop.controller.targets.choice import start
from rotorloop.controller.targets.isolation import start_isolated
from rotorloop.simulation.job import Job


def start_controller(
    job: Job, timeout: float, log: Path | None = None, isolated: bool = True
) -> Target:
    """Start it for one flight. An autopilot's own log is kept beside `log`.

    Unless `isolated` is false, a user's code runs in a child process.
    """
    if job.controller.kind == "autopilot":
        from rotorloop.simulation.autopilots.target import Autopilot

        return Autopilot(job.controller, job.scenario, timeout, log)
    if isolated:
        return start_isolated(job.controller, job.scenario, timeout)
    return start(job.controller, job.scenario)
