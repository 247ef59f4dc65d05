"""What happens at set times: faults, gusts and the operator's commands."""

from typing import Annotated, Literal, Self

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

MAX_ENTRIES = 64  # in each of the three lists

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
}


class Timed(Section):
    at: StartTime = key("s; when it starts")
    duration: Duration | None = key("s; by default, to the end of the flight", None)


class MotorFault(Timed):
    kind: Literal["motor"]
    motor: Integer = key("1 to 4", ge=1, le=4)
    thrust: Fraction = key("the share of its thrust that is left; 0 stops it", 0.0)


class SensorOutage(Timed):
    kind: Literal["sensor-silent", "sensor-stuck"]
    sensor: Literal["state", "imu", "mocap", "gnss", "barometer", "magnetometer"] = key("which")


class _SensorOffset(Timed):
    sensor: Literal[
        "state", "gyro", "accelerometer", "mocap", "gnss", "barometer", "magnetometer"
    ] = key("which; of state, mocap and gnss, the position")
    offset: Offset = key("in the sensor's unit; one number or three")


class SensorBias(_SensorOffset):
    kind: Literal["sensor-bias"]


class SensorJump(_SensorOffset):
    kind: Literal["sensor-jump"]
    probability: Fraction = key("that a reading is off", 0.1)


class CommandDelay(Timed):
    kind: Literal["command-delay"]
    delay: Duration = key("s; added to `controller.delay`, in whole control ticks", le=1)


class CommandDrop(Timed):
    kind: Literal["command-drop"]
    probability: Fraction = key("that a command is lost", 1.0)


class Push(Timed):
    kind: Literal["push"]
    duration: Duration = key("s", 0.2)
    force: Vector = key("N; in the world frame", ORIGIN)
    moment: Vector = key("N m; in the body frame", ORIGIN)


class Payload(Timed):
    kind: Literal["payload"]
    mass: Number = key("kg; added at the centre of mass, or released if negative")


FaultConfig = Annotated[
    MotorFault
    | SensorOutage
    | SensorBias
    | SensorJump
    | CommandDelay
    | CommandDrop
    | Push
    | Payload,
    Field(discriminator="kind"),
]


class GustConfig(Timed):
    duration: Duration = key("s; it rises and falls as 1 - cos", 2.0)
    velocity: Vector = key("m/s; at its peak, added to the wind")


class ScheduledCommand(Section):
    at: StartTime = key("s")
    action: Literal["hold", "goto", "resume", "land", "stop"] = key(
        "hold, goto, resume (the mission), land or stop (the motors)"
    )
    position: Vector | None = key("m; for goto", None)
    yaw: Number | None = key("rad; for goto; by default unchanged", None)

    @model_validator(mode="after")
    def _goes_somewhere(self) -> Self:
        if self.action == "goto" and self.position is None:
            raise ValueError("goto needs a position = [x, y, z]")
        if self.action != "goto" and (self.position, self.yaw) != (None, None):
            raise ValueError(f'{self.action} takes no position or yaw; use action = "goto"')
        return self
