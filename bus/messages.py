"""The messages on the bus. The protocol's manual, log schemas and C structs come from these.

The others are in summary.py and user_messages.py.

A group whose first field is `present` is left out of a message while that is false.

A field's description starts with its unit, if it has one, and then a semicolon; the ground station
labels its plots with that unit. In a struct, descriptions and docstrings become one-line C
comments.
"""

import math
from enum import IntEnum
from typing import Annotated, Any, NotRequired

from typing_extensions import TypedDict

from rotorloop.geometry.rotation import Quat
from rotorloop.geometry.vector import ZERO, Mat3, Vec3
from rotorloop.kernels.jit import kernel
from rotorloop.kernels.structs import Array, Struct


class Mode(IntEnum):
    """The flight mode."""

    DISARMED = 0
    TAKEOFF = 1
    MISSION = 2
    HOLD = 3
    LAND = 4
    ARMED = 5  # on the ground with the motors at idle


class Failsafe(IntEnum):
    """The reason why the controller abandoned the mission."""

    NONE = 0
    POSITION_LOST = 1
    IMU_LOST = 2
    GEOFENCE = 3
    CRASH = 4
    NOT_FINITE = 5
    HEADING_LOST = 6
    LOW_BATTERY = 7
    AUTOPILOT = 8  # one of PX4's or ArduPilot's own


def label(kind: type[Mode] | type[Failsafe], code: int) -> str:
    """Return the display name of a mode or failsafe. A user's controller may send any code."""
    if code not in list(kind):
        return f"code {code}"
    return kind(code).name.lower().replace("_", "-").replace("takeoff", "take-off")


Time = Annotated[float, "s; simulated time"]
Tick = Annotated[int, "number of control ticks since the start of the flight"]
Age = Annotated[float, "s; time since this reading was measured"]
Position = Annotated[Vec3, "m; position in the world frame"]
Velocity = Annotated[Vec3, "m/s; velocity in the world frame"]
Attitude = Annotated[Quat, "w, x, y, z; quaternion from the body frame to the world frame"]
BodyRate = Annotated[Vec3, "rad/s; angular velocity in the body frame"]


class AttitudeSetpoint(Struct):
    """A desired attitude and its first two derivatives."""

    present: bool
    orientation: Annotated[Quat, "w, x, y, z; desired attitude, as a quaternion from body to world"]
    angular_velocity: Annotated[Vec3, "rad/s; desired angular velocity, in the desired body frame"]
    angular_acceleration: Annotated[Vec3, "rad/s^2; derivative of the desired angular velocity"]


class Tuning(Struct):
    """The gains of the built-in control law, one for each axis."""

    present: bool
    position: Annotated[Vec3, "1/s; gain from position error to velocity"]
    velocity: Annotated[Vec3, "1/s; gain from velocity error to acceleration"]
    attitude: Annotated[Vec3, "1/s; gain from attitude error to angular velocity"]
    rate: Annotated[Vec3, "1/s; gain from angular velocity error to angular acceleration"]


class Setpoint(Struct):
    """The reference that guidance gives the controller at one tick."""

    mode: Annotated[int, "code of the flight mode that guidance requests"]
    position: Annotated[Vec3, "m; desired position in the world frame"]
    velocity: Annotated[Vec3, "m/s; desired velocity in the world frame"]
    acceleration: Annotated[Vec3, "m/s^2; desired acceleration in the world frame"]
    jerk: Annotated[Vec3, "m/s^3; third derivative of the desired position"]
    snap: Annotated[Vec3, "m/s^4; fourth derivative of the desired position"]
    yaw: Annotated[
        float, "rad; desired heading, counter-clockwise from east, not wrapped to one turn"
    ]
    yaw_rate: Annotated[float, "rad/s; first derivative of the desired heading"]
    yaw_acceleration: Annotated[float, "rad/s^2; second derivative of the desired heading"]
    attitude: Annotated[AttitudeSetpoint, "if present, track this attitude instead of the position"]
    gains: Annotated[Tuning, "new gains; present only at a tick at which the operator changes them"]


class Vehicle(Struct):
    """Sent to a controller before tick 0: the scenario's `vehicle`, never `plant.vehicle`."""

    t: Time
    period: Annotated[float, "s; length of one control tick"]
    delay: Annotated[int, "number of control ticks from a sensor reading until its command acts"]
    gravity: Annotated[float, "m/s^2; gravitational acceleration"]
    mass: Annotated[float, "kg; total mass of the vehicle"]
    inertia: Annotated[
        Mat3, "kg m^2; inertia matrix in the body frame, sent as nine numbers row by row"
    ]
    arm: Annotated[float, "m; distance to each rotor in an X layout; in another, to the farthest"]
    thrust_coefficient: Annotated[
        float, "N s^2; rotor thrust over speed squared, in this flight's air"
    ]
    torque_coefficient: Annotated[
        float, "N m s^2; rotor torque over speed squared, in this flight's air"
    ]
    max_speed: Annotated[float, "rad/s; rotor speed at a motor command of 1"]
    gains: Annotated[Tuning, "the scenario's `controller.gains`"]


class StateReading(Struct):
    """A direct measurement of the full state."""

    present: bool
    age: Age
    position: Position
    velocity: Velocity
    attitude: Attitude
    angular_velocity: BodyRate


class ImuReading(Struct):
    """A reading of the inertial measurement unit."""

    present: bool
    age: Age
    gyro: Annotated[Vec3, "rad/s; mean body-frame angular velocity since the last reading"]
    accelerometer: Annotated[Vec3, "m/s^2; mean body-frame specific force since the last reading"]


class MocapReading(Struct):
    """A pose from motion capture."""

    present: bool
    age: Age
    position: Position
    attitude: Attitude


class GnssReading(Struct):
    """A satellite navigation fix, in the world frame."""

    present: bool
    age: Age
    position: Position
    velocity: Velocity


class BarometerReading(Struct):
    """A barometric altitude."""

    present: bool
    age: Age
    altitude: Annotated[float, "m; height above z = 0"]


class MagnetometerReading(Struct):
    """A reading of the magnetometer."""

    present: bool
    age: Age
    field: Annotated[Vec3, "T; magnetic field in the body frame"]


class BatteryReading(Struct):
    """A reading of the battery's voltmeter and ammeter."""

    present: bool
    age: Age
    voltage: Annotated[float, "V; voltage of the whole pack, under its load"]
    current: Annotated[float, "A; current that the pack delivers"]


class Command(Struct):
    """The controller's answer to one `sensors` message."""

    t: Annotated[float, "s; simulated time of the `sensors` message that this command answers"]
    tick: Annotated[int, "tick of the `sensors` message that this command answers"]
    motors: Annotated[
        Array[float],
        4,
        "command of each motor, from 0 to 1; on an ideal supply, speed over its maximum",
    ]
    thrust: Annotated[
        float, "N; total thrust demanded before motor mixing; only ideal rotors use it"
    ]
    moment: Annotated[
        Vec3, "N m; body moment demanded before motor mixing; only ideal rotors use it"
    ]
    mode: Annotated[int, "code of the flight mode that the controller is in"]
    failsafe: Annotated[int, "code of the active failsafe, or 0 for none"]


@kernel
def mark_missing_demand(command: Command) -> bool:
    """Set the thrust and moment to NaN if they are all zero. Return whether they were.

    Call it on each logged command of a controller that need not give them, until it gives some.
    """
    if command.thrust != 0.0 or command.moment != ZERO:
        return False
    command.thrust = math.nan
    command.moment = Vec3(math.nan, math.nan, math.nan)
    return True


class Replayed(Struct):
    """What the logged controller did at this tick, when a log is replayed."""

    present: bool
    command: Annotated[Command, "the logged command for this tick, to drive a model of the motors"]


class Sensors(Struct):
    """A controller's whole input at one tick. A sensor is present only if it has a new reading."""

    t: Time
    tick: Tick
    state: Annotated[StateReading, "measurement of the full state, in the `state` suite"]
    imu: Annotated[ImuReading, "gyro and accelerometer, in the `mocap` and `gnss` suites"]
    mocap: Annotated[MocapReading, "pose from motion capture, in the `mocap` suite"]
    gnss: Annotated[GnssReading, "satellite position and velocity, in the `gnss` suite"]
    barometer: Annotated[BarometerReading, "barometric altitude, in the `gnss` suite"]
    magnetometer: Annotated[MagnetometerReading, "magnetic field, in the `gnss` suite"]
    replayed: Annotated[Replayed, "present only under `rotorloop replay`"]
    setpoint: Annotated[Setpoint, "the reference that the controller should track"]
    battery: Annotated[BatteryReading, "voltage and current, if the vehicle has a battery"]


class BatteryState(Struct):
    """The true state of the battery."""

    present: bool
    voltage: Annotated[float, "V; voltage of the whole pack, under its load"]
    current: Annotated[float, "A; current that the pack delivers"]
    charge: Annotated[float, "state of charge, from 0 (empty) to 1 (full)"]
    energy: Annotated[float, "W h; energy that the pack has delivered since the start"]


class Truth(Struct):
    """The true state of the plant at one tick."""

    t: Time
    tick: Tick
    position: Position
    velocity: Velocity
    attitude: Attitude
    angular_velocity: BodyRate
    reference: Annotated[
        Vec3, "m; position of the setpoint in the world frame, but never below the ground"
    ]
    rotors: Annotated[Array[float], 4, "rad/s; speed of each rotor"]
    wind: Annotated[Vec3, "m/s; air velocity in the world frame, including gusts and turbulence"]
    on_ground: Annotated[bool, "whether the vehicle touches the ground"]
    command: Annotated[
        Command,
        "the command that acts from this tick; its `tick` is -1 until the first one acts. Its "
        "`thrust` and `moment` are left out until a user's flight core first gives them",
    ]
    battery: Annotated[BatteryState, "if the vehicle has a battery"]


class Estimate(Struct):
    """The estimator's state, and the standard deviations of its errors."""

    position: Position
    velocity: Velocity
    attitude: Attitude
    angular_velocity: BodyRate
    gyro_bias: Annotated[Vec3, "rad/s; estimated bias of the gyro"]
    accelerometer_bias: Annotated[Vec3, "m/s^2; estimated bias of the accelerometer"]
    position_sigma: Annotated[
        Vec3, "m; standard deviation of the position estimate; 0 with the `state` suite"
    ]
    velocity_sigma: Annotated[Vec3, "m/s; standard deviation of the velocity estimate"]
    attitude_sigma: Annotated[
        Vec3, "rad; standard deviation of the attitude estimate, about the world axes"
    ]


class Control(Struct):
    """The built-in core's signals at one tick. Those of its law are left out for a user's law."""

    t: Time
    tick: Tick
    estimate: Annotated[Estimate, "the controller's estimate of the state"]
    reference: Annotated[
        Vec3, "m; position being tracked: the setpoint, or the descent of a failsafe"
    ]
    desired_attitude: Annotated[Quat, "w, x, y, z; attitude being tracked, from body to world"]
    attitude_error: Annotated[float, "rad; angle between the desired and the estimated attitude"]
    unknown_force: Annotated[
        Vec3, "N; disturbance force estimated by the force observer, in the world frame"
    ]
    unknown_moment: Annotated[
        Vec3, "N m; disturbance moment estimated by the moment observer, in the body frame"
    ]
    saturated: Annotated[bool, "whether the demanded thrust and moment saturated the motors"]
    rejected: Annotated[int, "number of readings that the estimator has rejected so far"]
    position_lyapunov: Annotated[
        float,
        "Lyapunov function of the position loop, in SI units: (|r - r_d|^2 + |v - v_tar|^2) / 2",
    ]
    attitude_lyapunov: Annotated[
        float,
        "Lyapunov function of the attitude loop, in SI units: 2 (1 - cos(attitude_error / 2)) + "
        "|w - w_tar|^2 / 2",
    ]
    compute: Annotated[float, "s; wall-clock time that the controller's step took; 0 under `sim`"]


class Timing(Struct):
    """The wall-clock timing of one tick of `rotorloop fly`."""

    t: Time
    tick: Tick
    latency: Annotated[
        float,
        "s; longest time from sensors to command among the answers in this tick, or 0 if none came",
    ]
    lateness: Annotated[
        float, "s; how long after the scheduled time the plant sent this tick's sensors"
    ]
    missed: Annotated[bool, "whether the command that was due at this tick had not arrived"]


class Skipped(TypedDict):
    """Ticks that the controller skipped: it answered a later one first."""

    t: Annotated[float, "s; simulated time of the first of these ticks"]
    ticks: Annotated[list[int], "the ticks skipped since the last such message, in order"]


class End(TypedDict):
    """The sender's last message of the flight."""

    t: Time
    reason: NotRequired[Annotated[str, "why a controller is ending the flight early"]]


class Ready(TypedDict):
    """A controller announces itself. The plant serves only the first controller to send this."""

    t: Time
    reports: NotRequired[
        Annotated[bool, "whether the controller will answer `end` with a `report`"]
    ]
    demands: NotRequired[
        Annotated[bool, "whether every command will give `thrust` and `moment`, even if zero"]
    ]
    parameters: NotRequired[
        Annotated[
            dict[str, float | list[float]],
            "each parameter that the controller can change in flight, with its default; without "
            "this key, the plant never sends `parameters`",
        ]
    ]
    preview: NotRequired[
        Annotated[bool, "whether to send `preview`, if the scenario has `controller.preview`"]
    ]


class Request(TypedDict):
    """An operator's command. The action's arguments are further keys of the same map."""

    t: Annotated[
        float, "s; in a log, the simulated time at which the command acted; otherwise unused"
    ]
    id: Annotated[int, "any number that the sender chooses; the `ack` repeats it"]
    action: Annotated[str, "name of the action, such as `goto`"]
    tick: NotRequired[Annotated[int, "in a log, the control tick at which the command acted"]]


class Ack(TypedDict):
    """The answer to a `request`."""

    t: Annotated[float, "s; simulated time at which the command acts"]
    id: Annotated[int, "the `id` of the request that this answers"]
    ok: Annotated[bool, "true if the command was accepted, false if it was refused"]
    reason: Annotated[str, "why the command was refused; if it was accepted, a warning or empty"]
    state: NotRequired[
        Annotated[
            dict[str, Any], "the flight's current state; only in answer to the action `state`"
        ]
    ]


class Health(TypedDict):
    """A node's periodic status, which also shows that the node is alive."""

    t: Time
    node: Annotated[str, "the sender: plant, controller or recorder"]
    cpu: Annotated[float, "fraction of one CPU core that the node used since its last `health`"]
    dropped: Annotated[int, "number of bad messages that the node has dropped so far"]
    paused: NotRequired[Annotated[bool, "whether the flight is paused; from the plant only"]]
    speed: NotRequired[
        Annotated[
            float,
            "requested multiple of real time, or 0 for as fast as possible; from the plant only",
        ]
    ]
    real_time_factor: NotRequired[
        Annotated[
            float,
            "simulated time over wall-clock time since the last `health`; from the plant only",
        ]
    ]
    missed: NotRequired[Annotated[int, "number of missed deadlines so far; from the plant only"]]
    skipped: NotRequired[Annotated[int, "number of skipped ticks so far; from the plant only"]]


class Info(TypedDict):
    """The scenario, clock and controller of the flight."""

    t: Time
    name: Annotated[str, "name of the scenario"]
    clock: Annotated[str, "the flight's clock: realtime, lockstep or sim"]
    controller: Annotated[str, "the value of `--controller`; only a label, never used to load code"]
    scenario: Annotated[dict[str, Any], "the whole scenario, with every key filled in"]
    release: NotRequired[Annotated[str, "the release of rotorloop that flew it; none means 0.1.0"]]


class Event(TypedDict):
    """Something that happened in the flight, such as a change of mode or a fault."""

    t: Time
    kind: Annotated[str, "type of event: mode, failsafe, fault, command, ground, autopilot or end"]
    text: Annotated[str, "human-readable description of the event"]


class Rows(TypedDict):
    """A batch of ticks of one topic. It is internal, and its layout may change in any release."""

    t: Time
    topic: str
    data: Annotated[bytes, "consecutive structs as raw bytes, or else consecutive msgpack maps"]
