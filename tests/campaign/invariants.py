"""What must hold in every flight of the campaign."""

import math
import warnings

from campaign.watch import watch
from rotorloop.bus.messages import Failsafe, Mode
from rotorloop.scenario.errors import InputWarning
from rotorloop.scenario.load import load_scenario

MAX_TOUCHDOWN_SPEED = 1.0  # m/s, in any direction
MAX_STOP_HEIGHT = 0.02  # m
MAX_ERROR = 10.0  # m
MAX_FENCE_EXCESS = 3.0  # m
LOW_CHARGE = 0.2  # the failsafe is set to 0.15, and one noisy reading starts its filter
TOLERANCE = 1.01


def judge(tables):
    """Fly a scenario. Return its summary, and a sentence for each invariant that it breaks."""
    with warnings.catch_warnings(action="ignore", category=InputWarning):
        scenario = load_scenario(tables)
        summary, seen, last = watch(scenario)
    broken = [*_setpoint(scenario, seen), *_verdict(scenario, summary, seen, last)]
    if not lost_its_gyro(scenario, last):
        broken += _safety(scenario, summary, seen)
    return summary, broken


def lost_its_gyro(scenario, last):
    """True for the one fault that no quadrotor survives, whose failsafe stops the motors."""
    return last.command.failsafe == Failsafe.IMU_LOST and any(
        fault.kind in ("sensor-silent", "sensor-stuck") and fault.sensor in ("imu", "state")
        for fault in scenario.faults
    )


def _safety(scenario, summary, seen):
    if summary["outcome"] == "crashed":
        yield f"crash: {summary['reason']}"
    elif (speed := math.sqrt(seen.touchdown_speed_sq)) >= MAX_TOUCHDOWN_SPEED:
        yield f"touchdown: at {speed:.2f} m/s"
    if seen.stop_height > MAX_STOP_HEIGHT:
        yield f"motor stop: {seen.stop_height:.2f} m up"
    fence = scenario.controller.geofence
    if fence.radius and (excess := math.sqrt(seen.radius_sq) - fence.radius) > MAX_FENCE_EXCESS:
        yield f"geofence: {excess:.1f} m outside"
    # A path just inside the fence is outside it by the estimate's error, and the verdict says so.
    if summary["outcome"] == "aborted" and "left the geofence" not in summary["reason"]:
        yield f"aborted: {summary['reason']}"
    fenced = summary["failsafe"] == "geofence" and fence.radius
    drained = summary["failsafe"] == "low-battery" and summary["battery"]["charge"] < LOW_CHARGE
    if summary["failsafe"] and not (scenario.faults or fenced or drained):
        yield f"needless failsafe: {summary['failsafe']}"


def _setpoint(scenario, seen):
    limits = scenario.controller.limits
    for name, value in (
        ("speed", math.sqrt(seen.speed_sq)),
        ("climb_speed", seen.climb_speed),
        ("descent_speed", seen.descent_speed),
        ("acceleration", math.sqrt(seen.acceleration_sq)),
        ("yaw_rate", seen.yaw_rate),
    ):
        if value > TOLERANCE * getattr(limits, name):
            yield f"setpoint: {name} is {value:.3g}, over {getattr(limits, name):.3g}"
    if seen.depth > 0:
        yield f"setpoint: dives {seen.depth:.2g} m into the ground"


def _verdict(scenario, summary, seen, last):
    """Check "completed" against the truth, with none of the product's own checks."""
    if summary["outcome"] != "completed":
        return
    fence = scenario.controller.geofence
    at_rest = last.on_ground and math.hypot(*last.velocity) < 0.1
    for what, is_true in (
        ("it is not at rest on the ground", not at_rest),
        ("its motors still run", last.command.mode != Mode.DISARMED),
        ("it was far from its reference", seen.error_sq > MAX_ERROR**2),
        ("it never flew", seen.height < 0.1 and not scenario.commands),
        ("it left the geofence", fence.radius and seen.radius_sq > (fence.radius + 1e-6) ** 2),
    ):
        if is_true:
            yield f"false pass: {what}"
