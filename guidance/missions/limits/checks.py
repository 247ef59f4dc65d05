"""Refuses a path that cannot be flown, and says what would make it flyable."""

import math
from collections.abc import Callable

import numpy as np

from rotorloop.geometry.vector import Floats
from rotorloop.guidance.missions.curve import Curve
from rotorloop.guidance.missions.limits.feasibility import check_feasible
from rotorloop.scenario.errors import InputError, warn
from rotorloop.scenario.fields import MAX_DURATION
from rotorloop.scenario.model import Scenario

# Maps the index of a point or piece to its location in the input, such as a file's line.
Where = Callable[[int], str]

GROUND_LEVEL = 0.02  # m; a point below this height counts as on the ground
MAX_DISTANCE = 1e6  # m from the origin
_MAX_START_GAP = 0.5  # m from the vehicle; a path that starts farther away gets a warning


def check_range(points: Floats, where: Where) -> None:
    """Raise `InputError` for a point too far from the origin, or one that is not finite.

    `points` is (n, 3) or (n, samples, 3).
    """
    largest = np.abs(points).reshape(len(points), -1).max(axis=1)
    too_far = ~(largest <= MAX_DISTANCE)
    if too_far.any():
        i = int(too_far.argmax())
        raise InputError(
            f"{where(i)}: is over {MAX_DISTANCE / 1e3:g} km from the origin; "
            "give positions in metres from a place near the start"
        )


def advice_to_raise(scenario: Scenario, lowest: float) -> str:
    """Return the advice for an error message about a path that goes down to z = `lowest`."""
    if scenario.mission.kind not in ("file", "track"):
        return "z points up, so raise it or set world.ground = false"
    x, y, z = scenario.mission.offset or (0.0, 0.0, 0.0)
    offset = f"[{x:g}, {y:g}, {math.ceil(z - lowest + 0.5)}]"
    return f"z points up, so raise the path with mission.offset = {offset}"


def check_timed(scenario: Scenario, curve: Curve, where: Where) -> None:
    """Check a path that has its own times against the ground and the vehicle's limits.

    `mission.time_scale` and `mission.offset` must have been applied to `curve`.
    """
    positions = curve.sample()[..., :3]
    check_range(positions, where)
    if curve.durations.sum() > MAX_DURATION:
        raise InputError(
            f"{where(len(positions) - 1)}: comes after more than {MAX_DURATION:g} s; "
            "check the unit of time, or lower mission.time_scale"
        )
    heights = positions[..., 2].min(axis=1)
    lowest = int(heights.argmin())
    if scenario.has_ground and (
        heights[lowest] < -GROUND_LEVEL or positions[..., 2].max() < GROUND_LEVEL
    ):
        what = "goes under" if heights[lowest] < -GROUND_LEVEL else "never leaves"
        raise InputError(
            f"{where(lowest)}: the path {what} the ground (z = {heights[lowest]:.3g} m); "
            f"{advice_to_raise(scenario, heights[lowest])}"
        )
    check_feasible(scenario, curve, where)
    start = positions[0, 0]
    start_gap = math.dist(start, scenario.initial.position)
    if not scenario.starts_on_ground and start_gap > _MAX_START_GAP:
        rounded = (start.round(3) + 0.0).tolist()  # adding 0.0 turns -0.0 into 0.0
        warn(
            f"{where(0)}: the path starts at once, {start_gap:.3g} m from the vehicle; "
            f"to start on it, set initial.position = {rounded}"
        )
