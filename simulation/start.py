"""Starts the controller of a job, whichever kind it is."""

from pathlib import Path

from rotorloop.controller.targets.base import Target
from rotorloop.controller.targets.choice import start
from rotorloop.simulation.isolated import IsolatedFlight
from rotorloop.simulation.job import Job


def start_controller(
    job: Job, timeout: float, log: Path | None = None, isolated: bool = True
) -> Target:
    """Start it for one flight. An autopilot's own log is kept beside `log`.

    Unless `isolated` is false, a flight with a user's code runs in a child process.
    """
    if job.controller.kind == "autopilot":
        from rotorloop.simulation.autopilots.target import Autopilot

        return Autopilot(job.controller, job.scenario, timeout, log)
    if isolated and job.controller.is_user_code:
        return IsolatedFlight(job, lambda: start(job.controller, job.scenario), timeout)
    return start(job.controller, job.scenario)
