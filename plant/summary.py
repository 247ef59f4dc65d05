"""The summary of a flight: its statistics, and the verdict on how it ended."""

import math
from collections.abc import Iterator

from rotorloop.bus.messages import Failsafe, label
from rotorloop.bus.summary import BatterySummary, Outcome, Summary
from rotorloop.plant.budgets import BUDGETS
from rotorloop.plant.events import describe_event
from rotorloop.plant.failsafe_text import FAILSAFE_REASONS, describe_failsafe
from rotorloop.plant.flight_monitor import EndReason, EventKind, EventRecord
from rotorloop.plant.score import PositionErrors
from rotorloop.plant.step import Plant
from rotorloop.scenario.model import Scenario

_MAX_STALL_TIME = 2.0  # s in the air without coming down, when it should be down
_MAX_LOW_TIME = 5.0  # s at the ground, when it should be in the air
_MAX_SPIN_TURNS = 2.0  # beyond the headings that were asked for
_MAX_SMOKE_TEST_TIME = 1.5  # s; a shorter flight only checks that everything starts


def summarize(
    plant: Plant, scenario: Scenario, wall_time: float, stop_reason: str | None
) -> Summary:
    """Return the summary of the flight so far, checked against the scenario's `[expect]`.

    `stop_reason` is given if the flight was stopped from outside.
    """
    scenario = scenario.as_true()
    score = plant.score
    compliance = plant.compliance
    failsafe = plant.monitor.failsafe
    tilt = 2 * math.asin(math.sqrt(min(score.max_half_tilt_sin_sq, 1.0)))
    ticks = max(score.flight.count - 1, 0)
    outcome, reason = _verdict(plant, scenario.sensors.suite, stop_reason)
    summary = Summary(
        t=ticks / plant.rate,
        outcome=outcome,
        reason=reason,
        failsafe=label(Failsafe, failsafe) if failsafe else None,
        duration=ticks / plant.rate,
        steps=ticks * plant.substeps,
        steps_per_second=ticks * plant.substeps / wall_time if wall_time else 0.0,
        position_rms=_rms(score.flight),
        position_max=_root(score.flight.max_sq, score.flight),
        position_final=_root(score.flight.last_sq, score.flight),
        mission_rms=_rms(score.mission),
        mission_max=_root(score.mission.max_sq, score.mission),
        speed_max=_root(score.max_speed_sq, score.flight),
        tilt_max=tilt if score.flight.count else None,
        stray_max=compliance.stray if score.flight.count and compliance.tracks_position else None,
        broken=[],
        warnings=list(_warnings(plant, scenario)),
        digest=f"{score.digest:016x}",
    )
    if (battery := plant.battery).exists:
        summary["battery"] = BatterySummary(
            charge=battery.charge, energy=battery.energy, voltage_min=battery.min_voltage
        )
    if plant.monitor.ever_timed_out and not failsafe:
        summary["failsafe"] = "command-timeout"
    if battery.exists and not battery.charge and outcome != "completed":
        summary["reason"] += "; the battery was empty"
    failures = list(_basic_failures(plant, scenario)) if outcome == "completed" else []
    if failures:
        summary["outcome"] = "aborted"
        summary["reason"] = failures[0]
    summary["broken"] = [*_broken_bounds(summary, scenario), *failures]
    return summary


def _basic_failures(plant: Plant, scenario: Scenario) -> Iterator[str]:
    """Yield what the vehicle failed to do, of the things that every flight must do."""
    c, monitor = plant.compliance, plant.monitor
    never_lifted = scenario.starts_on_ground and c.asked_ticks and not monitor.ever_airborne
    if never_lifted:
        yield "it never lifted off"
    if plant.battery.exists and not plant.battery.charge:
        yield "its battery ran empty"
    if c.must_be_down and not monitor.landed:
        # A landing that the scenario's duration cuts short is no failure while it makes progress.
        timed_out = monitor.end_reason == EndReason.MISSION and monitor.ever_armed
        if timed_out or c.stalled_ticks > _MAX_STALL_TIME * plant.rate:
            state = f"{c.height:.4g} m up" if c.stalled_ticks else "not at rest"
            yield f"it never landed: at the end it was {state}"
    if c.stray > scenario.expect.stray_bound:
        yield (
            f"it strayed {c.stray:.4g} m from its reference, at {c.stray_tick / plant.rate:.2f} s; "
            f"expect.stray_max allows {scenario.expect.stray_bound:g} m"
        )
    may_stay_low = (scenario.expect.stray_max or 0) >= c.max_reference_height
    if c.max_low_ticks > _MAX_LOW_TIME * plant.rate and not (never_lifted or may_stay_low):
        yield (
            f"it stayed at the ground for {c.max_low_ticks / plant.rate:.1f} s "
            "while its reference was in the air"
        )
    if c.struck_tick and not may_stay_low:
        yield (
            f"it struck the ground at {c.struck_tick / plant.rate:.2f} s "
            "while its reference was in the air"
        )
    if c.fence_excess:
        yield f"it left the geofence by {c.fence_excess:.2g} m, and no failsafe acted"
    undisturbed = scenario.starts_on_ground and not (scenario.faults or scenario.world.gusts)
    if c.turned_over_tick and undisturbed and scenario.expect.tilt_max is None:
        yield (
            f"it turned over at {c.turned_over_tick / plant.rate:.2f} s although nothing asked it "
            "to; if it is meant to, set expect.tilt_max"
        )
    if not _has_cause_to_spin(scenario):
        yield from _spin(plant)


def _has_cause_to_spin(scenario: Scenario) -> bool:
    """True if even a good controller may have to give up the heading.

    An updraft can carry the vehicle, and idle rotors have no torque to steer with.
    """
    world = scenario.world
    has_updraft = any(wind[2] > 0 for wind in (world.wind, *(g.velocity for g in world.gusts)))
    is_turned = any(
        fault.kind == "motor" or (fault.kind == "push" and any(fault.moment))
        for fault in scenario.faults
    )
    return has_updraft or is_turned or any(scenario.initial.angular_velocity)


def _spin(plant: Plant) -> Iterator[str]:
    if (turns := plant.compliance.spin / math.tau) > _MAX_SPIN_TURNS:
        yield f"it spun about the vertical by {turns:.1f} turns that nothing asked for"


def _broken_bounds(summary: Summary, scenario: Scenario) -> Iterator[str]:
    """Yield a sentence for each bound of `[expect]` that fails. A missing figure fails."""
    for name, bound in scenario.expect.model_dump(exclude_none=True, exclude=set(BUDGETS)).items():
        value = dict(summary)[name]
        if value is None:
            why = "the mission never began" if name.startswith("mission") else "it has no samples"
            yield f"expect.{name} cannot hold: {why}"
        elif not value <= bound and name != "stray_max":  # that is one of the basic failures
            yield f"{name} = {value:.4g} is above expect.{name} = {bound:g}"


def _warnings(plant: Plant, scenario: Scenario) -> Iterator[str]:
    """Yield the signs that the flight did not test what its author meant it to."""
    if plant.compliance.wild_command and scenario.plant.rotors != "ideal":
        yield (
            f"a motor command of {plant.compliance.wild_command:.4g} was clipped to the range from "
            "0 to 1; a command of 1 is full throttle, which gives vehicle.motor.max_speed"
        )
    if _has_cause_to_spin(scenario):
        yield from _spin(plant)
    battery, reserve = plant.battery, scenario.controller.low_battery
    if battery.exists and 0 < battery.charge < reserve and not plant.monitor.failsafe:
        yield (
            f"the battery's charge fell to {battery.charge:.3f}, under controller.low_battery = "
            f"{reserve:g}, and no failsafe acted"
        )
    if plant.monitor.end_reason in (EndReason.DURATION, EndReason.MISSION):
        long_enough = plant.tick > _MAX_SMOKE_TEST_TIME * plant.rate
        if long_enough and plant.compliance.tracks_position and not plant.monitor.ever_armed:
            yield "the flight ended before the motors were armed, so nothing was flown"
        elif plant.compliance.stopped_in_air:
            yield f"the flight ended {plant.compliance.height:.3g} m up, with the motors stopped"
        lists = {
            "faults": scenario.faults,
            "world.gusts": scenario.world.gusts,
            "commands": scenario.commands,
        }
        for name, entries in lists.items():
            for number, entry in enumerate(entries, 1):
                if scenario.ticks(entry.at) >= plant.tick:
                    yield (
                        f"{name}[{number}] at {entry.at:g} s never acted: the flight ended at "
                        f"{plant.tick / plant.rate:.2f} s"
                    )


def _verdict(plant: Plant, suite: str, stop_reason: str | None) -> tuple[Outcome, str]:
    """Return the flight's outcome and the reason for it."""
    monitor = plant.monitor
    when = f"at {plant.tick / plant.rate:.3f} s"
    if monitor.crash.tick >= 0:
        _, text = describe_event(monitor.crash, suite)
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
        return "failsafe", describe_failsafe(monitor.failsafe, suite)
    if monitor.ever_timed_out:
        _, text = describe_event(EventRecord(kind=EventKind.TIMEOUT), suite)
        return "failsafe", text
    if monitor.landed:
        return "completed", "landed"
    if monitor.end_reason == EndReason.DURATION:
        return "completed", "the time is up"
    return "completed", "the mission is over"


def _last_demand(plant: Plant) -> str:
    command = plant.command_queue.active
    return f"the last demand was {command.thrust:.3g} N and {math.hypot(*command.moment):.3g} N m"


def _rms(errors: PositionErrors) -> float | None:
    return math.sqrt(errors.sum_sq / errors.count) if errors.count else None


def _root(square: float, errors: PositionErrors) -> float | None:
    return math.sqrt(square) if errors.count else None
