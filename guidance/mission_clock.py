"""Follows the mission in its own time, and runs up to full speed along its path.

To join a mission that is in motion, the setpoint starts at rest a little earlier on the path, and
the mission's clock speeds up smoothly. So the run-up keeps the path's clearances and speed limits.
"""

import math

from rotorloop.geometry.vector import E3, norm
from rotorloop.guidance.generator import is_at_rest
from rotorloop.guidance.segment import FlatOutput, Motion, Segment, flat_output_at
from rotorloop.kernels.jit import kernel, large_kernel
from rotorloop.kernels.structs import Array, Struct

_PEAK_TO_MEAN = 35 / 16  # of the clock's acceleration in a run-up
_SEARCH_STEP = 0.1  # s
_MAX_RUN_UP = 120.0  # s


class MissionClock(Struct):
    """The place in the mission, and the run-up to it."""

    rate: int  # Hz; of control ticks
    earliest: float  # s; the path is at rest here; minus infinity if it extends back without end
    run_up_acceleration: float  # m/s^2
    min_run_up: float  # s

    ticks: int  # mission time; it stops while the mission is interrupted
    segment_count: int
    segment: int  # the index of the current segment
    segment_start: float  # s of mission time
    yaw_shift: float  # rad; whole turns added to the mission's yaw, for the shortest turn onto it
    over: bool
    run_up_ticks: int
    speeds_up: bool  # if false, the run-up repeats the mission from `earliest` at full speed


@large_kernel
def _output_at(clock: MissionClock, mission: Array[Segment], t: float) -> FlatOutput:
    """Return the flat output at mission time `t`."""
    t = max(t, clock.earliest)
    while t < clock.segment_start and clock.segment > 0:
        clock.segment -= 1
        clock.segment_start -= mission[clock.segment].duration
    while (
        t - clock.segment_start >= mission[clock.segment].duration
        and clock.segment + 1 < clock.segment_count
    ):
        clock.segment_start += mission[clock.segment].duration
        clock.segment += 1
    path, angles = flat_output_at(mission[clock.segment], t - clock.segment_start)
    shifted = angles.position + clock.yaw_shift * E3
    return FlatOutput(
        path, Motion(shifted, angles.velocity, angles.acceleration, angles.jerk, angles.snap)
    )


@kernel
def mission_output(clock: MissionClock, mission: Array[Segment]) -> FlatOutput:
    """Return the flat output at the present mission time, and note whether that is the end."""
    t = clock.ticks / clock.rate
    output = _output_at(clock, mission, t)
    clock.over = t - clock.segment_start >= mission[clock.segment].duration
    return output


@large_kernel
def plan_run_up(clock: MissionClock, mission: Array[Segment]) -> None:
    """Choose the run-up to the present mission time. There is none if the path is at rest there."""
    now = clock.ticks / clock.rate
    clock.run_up_ticks = 0
    clock.speeds_up = False
    if is_at_rest(_output_at(clock, mission, now)):
        return
    # The run-up covers half its own duration of mission time; the speed there sets that duration.
    duration = clock.min_run_up
    back = 0.0
    while back <= 0.5 * duration:
        speed = norm(_output_at(clock, mission, now - back).path.velocity)
        duration = min(
            max(duration, _PEAK_TO_MEAN * speed / clock.run_up_acceleration), _MAX_RUN_UP
        )
        back += _SEARCH_STEP
    clock.speeds_up = now - 0.5 * duration - _SEARCH_STEP > clock.earliest
    clock.run_up_ticks = math.ceil(
        clock.rate * (duration if clock.speeds_up else now - clock.earliest)
    )


@large_kernel
def run_up_output(clock: MissionClock, mission: Array[Segment], ticks: int) -> FlatOutput:
    """Return the flat output `ticks` into the run-up."""
    now = clock.ticks / clock.rate
    if not clock.speeds_up:
        return _output_at(clock, mission, now + (ticks - clock.run_up_ticks) / clock.rate)
    # The clock's rate rises from 0 to 1 as the smoothstep of degree 7.
    duration = clock.run_up_ticks / clock.rate
    x = ticks / clock.run_up_ticks
    x4, hump = x * x * x * x, x * (1.0 - x)
    covered = x4 * x * (7.0 + x * (-14.0 + x * (10.0 - 2.5 * x)))
    rates = (
        x4 * (35.0 + x * (-84.0 + x * (70.0 - 20.0 * x))),
        140.0 * hump * hump * hump / duration,
        420.0 * hump * hump * (1.0 - 2.0 * x) / (duration * duration),
        840.0 * hump * (1.0 - 5.0 * hump) / (duration * duration * duration),
    )
    path, angles = _output_at(clock, mission, now + duration * (covered - 0.5))
    return FlatOutput(_retime(path, rates), _retime(angles, rates))


@kernel
def _retime(m: Motion, rates: tuple[float, float, float, float]) -> Motion:
    """Return `m` under a clock that has these four derivatives, by the chain rule."""
    u1, u2, u3, u4 = rates
    return Motion(
        m.position,
        u1 * m.velocity,
        u1 * u1 * m.acceleration + u2 * m.velocity,
        u1 * u1 * u1 * m.jerk + 3.0 * u1 * u2 * m.acceleration + u3 * m.velocity,
        u1 * u1 * u1 * u1 * m.snap
        + 6.0 * u1 * u1 * u2 * m.jerk
        + (3.0 * u2 * u2 + 4.0 * u1 * u3) * m.acceleration
        + u4 * m.velocity,
    )
