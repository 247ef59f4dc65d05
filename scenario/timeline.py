"""The scenario's timed entries: faults, gusts and operator commands."""

from typing import Annotated, Literal, Self, get_args

from pydantic import Field, model_validator

from rotorloop.scenario.fields import (
    ORIGIN,
    Duration,
    Fraction,
    Integer,
    Number,
    Offset,
    Section,
    StartTime,
    Vector,
    key,
)

MAX_ENTRIES = 64  # in each of the lists of faults, gusts and commands

# The name of a sensor in a fault, and the device and channel that it stands for.
SENSOR_TARGETS = {
    "state": ("state", "position"),
    "imu": ("imu", "accelerometer"),
    "gyro": ("imu", "gyro"),
    "accelerometer": ("imu", "accelerometer"),
    "mocap": ("mocap", "position"),
    "gnss": ("gnss", "position"),
    "barometer": ("barometer", "altitude"),
    "magnetometer": ("magnetometer", "field"),
    "battery": ("battery", "voltage"),
}
_Device = Literal["state", "imu", "mocap", "gnss", "barometer", "magnetometer", "battery"]
_Channel = Literal[
    "state", "gyro", "accelerometer", "mocap", "gnss", "barometer", "magnetometer", "battery"
]


class Timed(Section):
    """An entry that is active for an interval of the flight."""

    at: StartTime = key("s; start time")
    duration: Duration | None = key(
        "s; length of time that it lasts; by default, until the end of the flight", None
    )


class MotorFault(Timed):
    """One motor loses part or all of its thrust."""

    kind: Literal["motor"]
    motor: Integer = key(
        "number of the motor that fails: 1 front right, 2 rear left, 3 front left, 4 rear right",
        ge=1,
        le=4,
    )
    thrust: Fraction = key("fraction of the motor's thrust that remains; 0 stops the motor", 0.0)


class SensorOutage(Timed):
    """A sensor gives no readings (silent), or repeats its last one (stuck)."""

    kind: Literal["sensor-silent", "sensor-stuck"]
    sensor: _Device = key(f"the sensor that fails: {', '.join(get_args(_Device))}")


class _ChannelFault(Timed):
    sensor: _Channel = key(
        f"the sensor that is affected: {', '.join(get_args(_Channel))}; "
        "for state, mocap and gnss, only the position is affected, and for battery the voltage"
    )


class _SensorOffset(_ChannelFault):
    offset: Offset = key(
        "error added to the reading, in the sensor's unit; one number, or one for each axis"
    )


class SensorBias(_SensorOffset):
    """An offset is added to every reading of a sensor."""

    kind: Literal["sensor-bias"]


class SensorDrift(_ChannelFault):
    """A growing offset is added to every reading of a sensor. It vanishes when the fault ends."""

    kind: Literal["sensor-drift"]
    rate: Offset = key(
        "growth of the error per second, from 0 at the start, in the sensor's unit; one number, "
        "or one for each axis; the error vanishes when the fault ends"
    )


class SensorJump(_SensorOffset):
    """An offset is added to random readings of a sensor, which makes them outliers."""

    kind: Literal["sensor-jump"]
    probability: Fraction = key("probability that any one reading has the offset", 0.1)


class CommandDelay(Timed):
    """Commands reach the motors later."""

    kind: Literal["command-delay"]
    delay: Duration = key(
        "s; extra delay on top of `controller.delay`, rounded to whole control ticks"
    )


class CommandDrop(Timed):
    """Commands are lost at random."""

    kind: Literal["command-drop"]
    probability: Fraction = key("probability that any one command is lost", 1.0)


class Push(Timed):
    """An external force and moment act on the body."""

    kind: Literal["push"]
    duration: Duration = key("s; length of the push", 0.2)
    force: Vector = key("N; external force in the world frame", ORIGIN)
    moment: Vector = key("N m; external moment in the body frame", ORIGIN)


class Payload(Timed):
    """The vehicle's mass changes."""

    kind: Literal["payload"]
    mass: Number = key("kg; mass that is added, or released if negative")
    position: Vector | None = key(
        "m; where that mass is, in the body frame; by default at the centre of mass", None
    )


FaultConfig = Annotated[
    MotorFault
    | SensorOutage
    | SensorBias
    | SensorDrift
    | SensorJump
    | CommandDelay
    | CommandDrop
    | Push
    | Payload,
    Field(discriminator="kind"),
]


class GustConfig(Timed):
    """One entry of `[[world.gusts]]`."""

    duration: Duration = key("s; length of the gust, which rises and falls as 1 - cos", 2.0)
    velocity: Vector = key("m/s; peak velocity of the gust in the world frame, added to the wind")


class ScheduledCommand(Section):
    """One entry of `[[commands]]`: an operator's command at a set time."""

    at: StartTime = key("s; time at which the command is given")
    action: Literal["hold", "goto", "resume", "land", "stop"] = key(
        "what to do: hold (the position), goto (a position), resume (the mission), land, or stop "
        "(the motors)"
    )
    position: Vector | None = key("m; target position in the world frame; for goto only", None)
    yaw: Number | None = key("rad; target heading; for goto only; by default unchanged", None)

    @model_validator(mode="after")
    def _check_arguments(self) -> Self:
        if self.action == "goto" and self.position is None:
            raise ValueError("goto needs a position = [x, y, z]")
        if self.action != "goto" and (self.position, self.yaw) != (None, None):
            raise ValueError(f'{self.action} takes no position or yaw; use action = "goto"')
        return self
