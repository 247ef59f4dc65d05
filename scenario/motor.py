"""A motor with its speed controller: the rotor speed that a command and a voltage give."""

import math

from rotorloop.kernels.jit import kernel
from rotorloop.scenario.fields import NotNegative, Number, Positive, Section, key

_MIN_DRIVE = 0.01  # a smaller command might be rounded to 0, which stops the motor


class MotorConfig(Section):
    """The `[vehicle.motor]` table."""

    max_speed: Positive = key(
        "rad/s; rotor speed at a motor command of 1; with a battery, at `voltage`"
    )
    idle: NotNegative = key("lowest rotor speed while armed, as a fraction of `max_speed`", lt=1)
    lag_up: NotNegative = key("s; time constant of the motor when it speeds up")
    lag_down: NotNegative = key("s; time constant of the motor when it slows down")
    curvature: NotNegative = key(
        "shape of the throttle curve: at 0 the speed is linear in the command, at 1 the thrust is",
        0.0,
        le=1,
    )
    dead_band: Number = key(
        "command at which the throttle curve reaches a speed of zero; negative if the rotor "
        "jumps to a speed at any command above 0",
        0.0,
        gt=-1,
        lt=1,
    )
    voltage: Positive | None = key(
        "V; supply at which a command of 1 gives `max_speed`; by default that of the full battery",
        None,
    )
    efficiency: Positive = key(
        "shaft power over the power that the battery delivers", 0.75, ge=0.01, le=1
    )

    @property
    def lowest_speed(self) -> float:
        """`idle`, or the speed that the rotor jumps to at a small command if that is more."""
        return max(
            self.idle,
            speed_at(_MIN_DRIVE, self.dead_band, self.curvature) if self.dead_band < 0 else 0,
        )


@kernel
def speed_at(drive: float, dead_band: float, curvature: float) -> float:
    """Return the steady speed, as a fraction of `max_speed`: the throttle curve.

    `drive` is the command times the supply's voltage over `motor.voltage`.
    """
    above = (drive - dead_band) / (1.0 - dead_band)
    if drive <= 0.0 or above <= 0.0:
        return 0.0
    if curvature == 0.0:
        return above
    linear = 1.0 - curvature
    return 2.0 * above / (linear + math.sqrt(linear * linear + 4.0 * curvature * above))


@kernel
def drive_for(speed: float, dead_band: float, curvature: float) -> float:
    """Return the inverse of `speed_at`."""
    return dead_band + (1.0 - dead_band) * speed * (1.0 - curvature + curvature * speed)
