"""Every message on the bus. The wire documentation and the log's schemas are made from these.

A group whose first field is `present` is left out of a message while that is false.
"""

from enum import IntEnum
from typing import Annotated, Any, Literal, NotRequired, cast, get_type_hints

from typing_extensions import TypedDict

from rotorloop.geometry.rotation import Quat
from rotorloop.geometry.vector import Mat3, Vec3
from rotorloop.kernels.structs import Array, Struct


class Mode(IntEnum):
    DISARMED = 0
    TAKEOFF = 1
    MISSION = 2
    HOLD = 3
    LAND = 4
    ARMED = 5  # on the ground with the motors at idle


class Failsafe(IntEnum):
    NONE = 0
    POSITION_LOST = 1
    IMU_LOST = 2
    GEOFENCE = 3
    CRASH = 4
    NOT_FINITE = 5


def label(kind: type[Mode] | type[Failsafe], code: int) -> str:
    """How a mode or failsafe is written for people. Users' controllers may send any code."""
    if code not in list(kind):
        return f"code {code}"
    return kind(code).name.lower().replace("_", "-").replace("takeoff", "take-off")


Time = Annotated[float, "s; simulated time"]
Tick = Annotated[int, "control ticks since the start"]
Age = Annotated[float, "s; since it was measured"]
Position = Annotated[Vec3, "m; world"]
Velocity = Annotated[Vec3, "m/s; world"]
Attitude = Annotated[Quat, "w, x, y, z; body to world"]
BodyRate = Annotated[Vec3, "rad/s; body"]


class AttitudeSetpoint(Struct):
    present: bool
    orientation: Attitude
    angular_velocity: Annotated[Vec3, "rad/s; in the desired body frame"]
    angular_acceleration: Annotated[Vec3, "rad/s^2"]


class Tuning(Struct):
    present: bool
    position: Annotated[Vec3, "1/s"]
    velocity: Annotated[Vec3, "1/s"]
    attitude: Annotated[Vec3, "1/s"]
    rate: Annotated[Vec3, "1/s"]


class Setpoint(Struct):
    mode: Annotated[int, "the mode that guidance asks for"]
    position: Position
    velocity: Velocity
    acceleration: Annotated[Vec3, "m/s^2"]
    jerk: Annotated[Vec3, "m/s^3"]
    snap: Annotated[Vec3, "m/s^4"]
    yaw: Annotated[float, "rad; counter-clockwise from east, not wrapped"]
    yaw_rate: Annotated[float, "rad/s"]
    yaw_acceleration: Annotated[float, "rad/s^2"]
    attitude: Annotated[AttitudeSetpoint, "if there, follow this and not the position"]
    gains: Annotated[Tuning, "there only at a tick at which the operator changes them"]


class Vehicle(Struct):
    """What a user's controller is told before tick 0: the scenario's `vehicle`, never the truth."""

    t: Time
    period: Annotated[float, "s; one control tick"]
    delay: Annotated[int, "control ticks from a reading to its command"]
    gravity: Annotated[float, "m/s^2"]
    mass: Annotated[float, "kg"]
    inertia: Annotated[Mat3, "kg m^2; on the wire, nine numbers row by row"]
    arm: Annotated[float, "m; from the centre to each rotor, in an X"]
    thrust_coefficient: Annotated[float, "N s^2; in this flight's air"]
    torque_coefficient: Annotated[float, "N m s^2"]
    max_speed: Annotated[float, "rad/s; a rotor's, at a command of 1"]
    gains: Annotated[Tuning, "the scenario's `controller.gains`"]


class StateReading(Struct):
    present: bool
    age: Age
    position: Position
    velocity: Velocity
    attitude: Attitude
    angular_velocity: BodyRate


class ImuReading(Struct):
    present: bool
    age: Age
    gyro: Annotated[Vec3, "rad/s; body; the mean since the last reading"]
    accelerometer: Annotated[Vec3, "m/s^2; body; specific force, likewise"]


class MocapReading(Struct):
    present: bool
    age: Age
    position: Position
    attitude: Attitude


class GnssReading(Struct):
    present: bool
    age: Age
    position: Position
    velocity: Velocity


class BarometerReading(Struct):
    present: bool
    age: Age
    altitude: Annotated[float, "m"]


class MagnetometerReading(Struct):
    present: bool
    age: Age
    field: Annotated[Vec3, "T; body"]


class Command(Struct):
    """The controller's answer to one `sensors` message."""

    t: Annotated[float, "s; that message's"]
    tick: Annotated[int, "that message's"]
    motors: Annotated[Array[float], 4, "each rotor's speed as a fraction of its maximum"]
    thrust: Annotated[float, "N; the demand before allocation; only ideal rotors use it"]
    moment: Annotated[Vec3, "N m; body; likewise"]
    mode: Annotated[int, "the mode that the controller is in"]
    failsafe: Annotated[int, "why it has left the mission, or 0"]


class Replayed(Struct):
    present: bool
    command: Annotated[Command, "the answer that was really given, for a model of the motors"]


class Sensors(Struct):
    """All that a controller is told at one tick. A sensor is there only with a new reading."""

    t: Time
    tick: Tick
    state: StateReading
    imu: ImuReading
    mocap: MocapReading
    gnss: GnssReading
    barometer: BarometerReading
    magnetometer: MagnetometerReading
    replayed: Annotated[Replayed, "there only under `replay`"]
    setpoint: Setpoint


class Truth(Struct):
    """The plant at one tick."""

    t: Time
    tick: Tick
    position: Position
    velocity: Velocity
    attitude: Attitude
    angular_velocity: BodyRate
    reference: Annotated[Vec3, "m; the setpoint's position, but never under the ground"]
    rotors: Annotated[Array[float], 4, "rad/s"]
    wind: Annotated[Vec3, "m/s; world; with gusts and turbulence"]
    on_ground: Annotated[bool, "whether it touches the ground"]
    command: Annotated[Command, "the one that acts from this tick; its tick is -1 before the first"]


class Estimate(Struct):
    position: Position
    velocity: Velocity
    attitude: Attitude
    angular_velocity: BodyRate
    gyro_bias: Annotated[Vec3, "rad/s"]
    accelerometer_bias: Annotated[Vec3, "m/s^2"]
    position_sigma: Annotated[Vec3, "m; the filter's standard deviation; 0 on the state suite"]
    velocity_sigma: Annotated[Vec3, "m/s"]
    attitude_sigma: Annotated[Vec3, "rad; about the world's axes"]


class Control(Struct):
    """Inside the built-in controller at one tick."""

    t: Time
    tick: Tick
    estimate: Estimate
    reference: Annotated[Vec3, "m; what it follows: the setpoint, or a failsafe's descent"]
    desired_attitude: Attitude
    attitude_error: Annotated[float, "rad; the angle from the desired attitude to the estimate"]
    unknown_force: Annotated[Vec3, "N; world; what `compensation` has learnt"]
    unknown_moment: Annotated[Vec3, "N m; body"]
    saturated: Annotated[bool, "whether the motors cannot give the demand"]
    rejected: Annotated[int, "readings that the estimator has refused so far"]
    position_lyapunov: Annotated[float, "(|r - r_d|^2 + |v - v_tar|^2) / 2, in SI units"]
    attitude_lyapunov: Annotated[float, "2 (1 - cos(angle / 2)) + |w - w_tar|^2 / 2, likewise"]
    compute: Annotated[float, "s; the wall time of the step; 0 under `sim`"]


class Timing(Struct):
    """The wall clock at one tick of `fly`."""

    t: Time
    tick: Tick
    latency: Annotated[float, "s; sensors to command, for the slowest answer in this tick, or 0"]
    lateness: Annotated[float, "s; how long after its due time the plant sent this tick"]
    missed: Annotated[bool, "whether the command due at this tick had not come"]


class End(TypedDict):
    """The sender has no more to send."""

    t: float
    reason: NotRequired[Annotated[str, "from a controller that gives up in flight"]]


class Ready(TypedDict):
    """The controller is there. The plant talks to the first one that says so, and to no other."""

    t: float
    reports: NotRequired[Annotated[bool, "whether it will answer `end` with a `report`"]]


class Request(TypedDict):
    """An operator's command. Its arguments are further keys."""

    t: Annotated[float, "s; in a log, when it acted; else unused"]
    id: Annotated[int, "the sender's choice; it comes back in the `ack`"]
    action: Annotated[str, "such as goto"]
    tick: NotRequired[Annotated[int, "in a log, the tick at which it acted"]]


class Ack(TypedDict):
    """The answer to a `request`."""

    t: Annotated[float, "s; when it acts"]
    id: Annotated[int, "the request's"]
    ok: Annotated[bool, "false if it was refused"]
    reason: Annotated[str, "why not"]
    state: NotRequired[Annotated[dict[str, Any], "for the action `state`"]]


class Health(TypedDict):
    """A node is alive."""

    t: float
    node: Annotated[str, "plant, controller or recorder"]
    cpu: Annotated[float, "the share of a core that it uses"]
    dropped: Annotated[int, "bad messages so far"]
    paused: NotRequired[Annotated[bool, "this and the rest come from the plant"]]
    speed: NotRequired[Annotated[float, "the real-time factor asked for; 0 is flat out"]]
    real_time_factor: NotRequired[Annotated[float, "of late"]]
    missed: NotRequired[Annotated[int, "deadlines so far"]]


class Info(TypedDict):
    """What is being flown."""

    t: float
    name: Annotated[str, "the scenario's"]
    clock: Annotated[str, "realtime, lockstep or sim"]
    controller: Annotated[str, "as `--controller` named it; only a label"]
    scenario: Annotated[dict[str, Any], "with every key filled in"]


class Event(TypedDict):
    """Something that happened."""

    t: float
    kind: Annotated[str, "mode, failsafe, fault, command, ground or end"]
    text: Annotated[str, "for people"]


class Latency(TypedDict):
    p50: float
    p99: float
    p99_9: float
    max: float


class TimingSummary(TypedDict):
    clock: str
    ticks: int
    missed: int
    latency_us: Latency
    jitter_us: Latency
    compute_us: NotRequired[Latency]
    lateness_max_us: float
    real_time_factor: float
    dropped_messages: int


class FirmwareSummary(TypedDict):
    flash_bytes: int
    ram_bytes: int
    stack_peak_bytes: int
    instructions_mean: float
    instructions_max: int
    cycles_per_instruction: float
    cpu_share: float


class Report(TypedDict):
    """What only the controller knows, for the summary."""

    t: float
    compute_us: Annotated[Latency, "the wall time of its steps"]
    dropped: Annotated[int, "bad messages"]
    firmware: Annotated[FirmwareSummary | None, "from an emulated processor"]


Outcome = Literal["completed", "crashed", "failsafe", "aborted"]


class Summary(TypedDict):
    """How the flight went; `--json` prints this."""

    t: float
    outcome: Annotated[Outcome, "completed, crashed, failsafe or aborted"]
    reason: Annotated[str, "for people"]
    failsafe: Annotated[str | None, "the failsafe that acted, if any"]
    duration: Annotated[float, "s; simulated"]
    steps: Annotated[int, "of the plant"]
    steps_per_second: Annotated[float, "of wall time, without start-up"]
    position_rms: Annotated[float, "m; this and the next six are the keys of `[expect]`"]
    position_max: Annotated[float, "m"]
    position_final: Annotated[float, "m"]
    mission_rms: Annotated[float, "m"]
    mission_max: Annotated[float, "m"]
    speed_max: Annotated[float, "m/s"]
    tilt_max: Annotated[float, "rad"]
    broken: Annotated[
        list[str], "a sentence for each bound of `[expect]` not held, or if it never flew"
    ]
    digest: Annotated[str, "a hash of the true state at every tick"]
    timing: NotRequired[Annotated[TimingSummary, "from `fly` only"]]
    firmware: NotRequired[Annotated[FirmwareSummary, "from `--controller cortex-m4` only"]]


def no_summary(t: float, reason: str) -> Summary:
    """For a flight whose plant did not live to give one: no figures, and no digest."""
    figures = {name: 0.0 for name, hint in get_type_hints(Summary).items() if hint is float}
    known = {"t": t, "duration": t, "outcome": "aborted", "reason": reason, "failsafe": None}
    return cast(Summary, figures | known | {"steps": 0, "broken": [], "digest": ""})


class Rows(TypedDict):
    """Many ticks of one topic at once. Its layout may change in any release."""

    t: float
    topic: str
    data: Annotated[bytes, "the structs as they lie in memory"]
