"""The summary of a flight: its statistics, and the verdict on how it ended."""

import math

from rotorloop.bus.messages import Failsafe, Outcome, Summary, label
from rotorloop.plant.events import FAILSAFE_REASONS, describe_event, describe_failsafe
from rotorloop.plant.flight_monitor import EndReason, EventKind, EventRecord
from rotorloop.plant.score import PositionErrors
from rotorloop.plant.step import Plant
from rotorloop.scenario.model import Scenario

# A vehicle that stayed on the ground has failed if its mission went farther from it than this.
_MAX_GROUNDED_ERROR = 0.2  # m


def summarize(
    plant: Plant, scenario: Scenario, wall_time: float, stop_reason: str | None
) -> Summary:
    """Return the summary of the flight so far, checked against the scenario's `[expect]`.

    `stop_reason` is given if the flight was stopped from outside.
    """
    score = plant.score
    failsafe = plant.monitor.failsafe
    ticks = max(score.flight.count - 1, 0)
    outcome, reason = _verdict(plant, stop_reason)
    summary = Summary(
        t=ticks / plant.rate,
        outcome=outcome,
        reason=reason,
        failsafe=label(Failsafe, failsafe) if failsafe else None,
        duration=ticks / plant.rate,
        steps=ticks * plant.substeps,
        steps_per_second=ticks * plant.substeps / wall_time if wall_time else 0.0,
        position_rms=_rms(score.flight),
        position_max=math.sqrt(score.flight.max_sq),
        position_final=math.sqrt(score.flight.last_sq),
        mission_rms=_rms(score.mission),
        mission_max=math.sqrt(score.mission.max_sq),
        speed_max=math.sqrt(score.max_speed_sq),
        tilt_max=2 * math.asin(math.sqrt(min(score.max_half_tilt_sin_sq, 1.0))),
        broken=[],
        digest=f"{score.digest:016x}",
    )
    if plant.monitor.ever_timed_out and not failsafe:
        summary["failsafe"] = "command-timeout"
    for name, bound in scenario.expect.model_dump(exclude_none=True).items():
        if name.startswith("mission") and not score.mission.count:
            summary["broken"].append(f"expect.{name} cannot hold: the mission never began")
        elif (value := dict(summary)[name]) > bound:
            summary["broken"].append(f"{name} = {value:.4g} is above expect.{name} = {bound:g}")
    stayed_down = scenario.starts_on_ground and not plant.monitor.ever_airborne
    if stayed_down and summary["mission_max"] > _MAX_GROUNDED_ERROR:
        summary["broken"].append("it never lifted off")
    return summary


def _verdict(plant: Plant, stop_reason: str | None) -> tuple[Outcome, str]:
    """Return the flight's outcome and the reason for it."""
    monitor = plant.monitor
    when = f"at {plant.tick / plant.rate:.3f} s"
    if monitor.crash.tick >= 0:
        _, text = describe_event(monitor.crash)
        return "crashed", f"{text} at {monitor.crash.tick / plant.rate:.2f} s"
    if monitor.end_reason == EndReason.NOT_FINITE:
        return "aborted", f"the state ran away to non-finite values {when}: {_last_demand(plant)}"
    if monitor.end_reason == EndReason.TOO_FAST:
        return "aborted", (
            f"the rotation diverged {when}, turning too far in one step to stay finite: "
            f"{_last_demand(plant)}; lower the gains or raise plant.rate"
        )
    if monitor.end_reason == EndReason.BAD_COMMAND:
        return "aborted", f"{FAILSAFE_REASONS[Failsafe.NOT_FINITE]} {when}"
    if monitor.end_reason == EndReason.NOT_YET:
        return "aborted", stop_reason or "stopped"
    if monitor.failsafe:
        return "failsafe", describe_failsafe(monitor.failsafe)
    if monitor.ever_timed_out:
        _, text = describe_event(EventRecord(kind=EventKind.TIMEOUT))
        return "failsafe", text
    if monitor.landed:
        return "completed", "landed"
    if monitor.end_reason == EndReason.DURATION:
        return "completed", "the time is up"
    return "completed", "the mission is over"


def _last_demand(plant: Plant) -> str:
    command = plant.command_queue.active
    return f"the last demand was {command.thrust:.3g} N and {math.hypot(*command.moment):.3g} N m"


def _rms(errors: PositionErrors) -> float:
    return math.sqrt(errors.sum_sq / errors.count) if errors.count else 0.0
