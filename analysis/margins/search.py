"""Finds the largest command delay and the lowest control rate at which a controller still flies."""

from collections.abc import Mapping
from typing import Any

from rotorloop.bus.summary import Summary
from rotorloop.gcs.formatting import format_distance
from rotorloop.scenario.errors import InputError
from rotorloop.scenario.load import load_resolved
from rotorloop.scenario.model import MAX_DELAY_TICKS, Scenario
from rotorloop.simulation.job import Job
from rotorloop.simulation.run import run_sim
from rotorloop.simulation.start import start_controller

_FIRST_STEP = 7  # values from the baseline; nearly every controller survives the nearer ones
_ERROR_ALLOWANCE = 0.25  # m; by which a flight's largest error may exceed twice the baseline's


class Margins:
    """Searches for the delay margin and the lowest control rate, in simulated time.

    Both are found by bisection, which assumes that more delay or a lower rate never flies better.
    """

    def __init__(self, job: Job, timeout: float) -> None:
        self._job, self._timeout = job, timeout
        self._flights: list[dict[str, Any]] = []
        self._baseline = self._fly({})

    def find(self) -> dict[str, Any]:
        """Return both margins (None if the baseline fails), and the flights that were tried."""
        scenario = self._job.scenario
        rate = scenario.controller.rate
        plant_rate = scenario.plant.rate
        faults = [fault.model_dump() for fault in scenario.faults]
        delay = lowest = None
        if self._survives(self._baseline, added_delay=0.0, rate=rate):
            delays = [ticks / rate for ticks in range(min(rate, MAX_DELAY_TICKS) + 1)]
            delay = self._last_good(
                "added_delay",
                {
                    d: {"faults": [*faults, {"kind": "command-delay", "at": 0, "delay": d}]}
                    for d in delays
                },
            )
            rates = [r for r in range(rate, 0, -1) if plant_rate % r == 0 and self._allows(r)]
            lowest = self._last_good("rate", {r: {"controller.rate": r} for r in rates})
        return {"added_delay": delay, "lowest_rate": lowest, "flights": self._flights}

    def _allows(self, rate: int) -> bool:
        """True if the scenario's other keys, such as the law's rate, fit this control rate."""
        if self._job.controller.autopilot:  # its rate is fixed
            return rate == self._job.scenario.controller.rate
        try:
            self._changed({"controller.rate": rate})
        except InputError:
            return False
        return True

    def _changed(self, changes: Mapping[str, Any]) -> Scenario:
        return load_resolved(self._job.scenario.model_dump(mode="json"), changes, self._job.name)

    def _last_good(self, name: str, changes: Mapping[Any, Mapping[str, Any]]) -> Any:
        """Return the last value that survives.

        `changes` maps each value to its overrides, starting with the baseline.
        """
        values = list(changes)
        good, bad = 0, len(changes)
        while bad - good > 1:
            # Double outwards from the baseline first: a flight far past the margin says little.
            trial = min(max(2 * good + 1, _FIRST_STEP), (good + bad) // 2)
            setting = {
                "added_delay": 0.0,
                "rate": self._job.scenario.controller.rate,
                name: values[trial],
            }
            if self._survives(self._fly(changes[values[trial]]), **setting):
                good = trial
            else:
                bad = trial
        return values[good]

    def _survives(self, summary: Summary, **setting: float) -> bool:
        """Record a flight's result, and return whether it passed."""
        failure = None
        largest_error = summary["position_max"] or 0.0
        allowed_error = 2 * (self._baseline["position_max"] or 0.0) + _ERROR_ALLOWANCE
        if summary["outcome"] != "completed":
            failure = f"{summary['outcome']}: {summary['reason']}"
        elif summary["broken"]:
            failure = summary["broken"][0]
        elif largest_error > allowed_error:
            failure = f"it strays by {format_distance(largest_error)}"
        self._flights.append(
            setting | {"failure": failure, "position_rms": summary["position_rms"]}
        )
        return failure is None

    def _fly(self, changes: Mapping[str, Any]) -> Summary:
        job = self._job._replace(scenario=self._changed(changes))
        with start_controller(job, self._timeout) as target:
            summary, failure = run_sim(job, target)
        if failure and not changes:
            raise failure
        return summary


def describe(job: Job, result: Mapping[str, Any]) -> str:
    """Format the result of `Margins.find` for the console."""
    flights = result["flights"]
    if result["lowest_rate"] is None:
        return conclusion(job, result)
    lines = [f"{job.name}: {format_distance(flights[0]['position_rms'])} RMS as it is"]
    for flight in sorted(flights[1:], key=lambda flight: (-flight["rate"], flight["added_delay"])):
        change = (
            f"{1e3 * flight['added_delay']:g} ms more delay"
            if flight["added_delay"]
            else f"{flight['rate']} Hz"
        )
        lines.append(
            f"  {change:20} {flight['failure'] or format_distance(flight['position_rms']) + ' RMS'}"
        )
    return "\n".join([*lines, conclusion(job, result)])


def conclusion(job: Job, result: Mapping[str, Any]) -> str:
    """Return the result of `Margins.find` in one sentence."""
    controller, flights = job.scenario.controller, result["flights"]
    if result["lowest_rate"] is None:
        return f"{job.name} has no margin, for it fails as it is: {flights[0]['failure']}"
    fails_lower = any(flight["rate"] < result["lowest_rate"] for flight in flights)
    limit = "" if fails_lower else ", the lowest that the scenario's other rates allow"
    rate = f", or a control rate as low as {result['lowest_rate']} Hz{limit}"
    return (
        f"It survives {1e3 * result['added_delay']:g} ms of delay that it is not told of, "
        f"on top of its own {1e3 * controller.delay / controller.rate:g} ms"
        f"{'' if job.controller.autopilot else rate}."
    )
