"""The messages that only a user's controller needs. Their shapes depend on that controller."""

from typing import Annotated, NotRequired

from typing_extensions import TypedDict

from rotorloop.bus.messages import Tick, Time

Values = dict[str, float | list[float]]


class VehicleLimits(TypedDict):
    """The scenario's `controller.limits`, and the range of the total thrust."""

    tilt: float
    speed: float
    climb_speed: float
    descent_speed: float
    landing_speed: float
    acceleration: float
    yaw_rate: float
    min_thrust: float
    max_thrust: float


class SensorPositions(TypedDict):
    """Where the sensors are mounted."""

    imu: list[float]
    mocap: list[float]
    gnss: list[float]


class ThrottleCurve(TypedDict):
    """The keys of `vehicle.motor` that shape a command's speed."""

    dead_band: float
    curvature: float


class BatteryDetails(TypedDict):
    """The keys of `vehicle.battery`, and `vehicle.motor.voltage`."""

    cells: int
    capacity: float
    resistance: float
    rated_voltage: float


class VehicleDetails(TypedDict):
    """What a controller is told of the vehicle, besides the struct `Vehicle`."""

    motor_lag: Annotated[
        list[float], "s; time constant of a rotor's speed, when it rises and when it falls"
    ]
    drag: Annotated[list[float], "1/s; deceleration over airspeed near hover, along each body axis"]
    quadratic_drag: Annotated[
        list[float], "1/m; further deceleration over airspeed squared, along each body axis"
    ]
    limits: Annotated[
        VehicleLimits,
        "the scenario's `controller.limits`, and the total thrust in N at idle and at full speed; "
        "ideal rotors have no limit, so there it is infinite",
    ]
    law_period: Annotated[float, "s; time from one step of a user's law to the next"]
    law_delay: Annotated[float, "s; time from a law's sample until its answer is due"]
    rotor_positions: Annotated[list[list[float]], "m; the four hubs, in the body frame"]
    rotor_axes: Annotated[list[list[float]], "unit vector along each rotor's thrust"]
    rotor_spins: Annotated[list[float], "for each rotor, 1 if it turns counter-clockwise, or -1"]
    center_of_mass: Annotated[list[float], "m; in the body frame"]
    mixer: Annotated[
        list[list[float]],
        "4x4 matrix from the thrust along body z and the three moments to the rotors' thrusts",
    ]
    sensor_positions: Annotated[SensorPositions, "m; where each is mounted, in the body frame"]
    throttle_curve: Annotated[
        ThrottleCurve, "the scenario's keys of these names in `vehicle.motor`"
    ]
    battery: Annotated[
        BatteryDetails | None,
        "in A h and ohm, and the voltage at which a command of 1 gives `max_speed`; nil for an "
        "ideal supply",
    ]


class VehicleExtras(VehicleDetails):
    """The keys of `vehicle` on the wire that its struct lacks."""

    parameters: Annotated[Values, "those in `ready`, with the scenario's values in their place"]


class CommandExtras(TypedDict):
    """The keys of `command` on the wire that its struct lacks."""

    signals: NotRequired[Annotated[Values, "signals to log in `user`: numbers, or lists of them"]]


class ParameterChange(TypedDict):
    """New values of some parameters. It comes just before the `sensors` of its tick.

    A log also starts with one, which has every parameter that the controller declared.
    """

    t: Time
    tick: Annotated[int, "the first tick with the new values"]
    # `int` is named so that validation leaves a whole number whole.
    values: Annotated[
        dict[str, int | float | list[int | float]],
        "each parameter that changes: a number, or a list of numbers",
    ]


class Preview(TypedDict):
    """The setpoint's future. It comes just before the `sensors` of its tick."""

    t: Time
    tick: Tick
    step: Annotated[float, "s; time between two rows; the first row is this tick's setpoint"]
    position: Annotated[list[list[float]], "m; desired position in each row"]
    velocity: Annotated[list[list[float]], "m/s; desired velocity in each row"]
    acceleration: Annotated[list[list[float]], "m/s^2; desired acceleration in each row"]
    jerk: Annotated[list[list[float]], "m/s^3; desired jerk in each row"]
    yaw: Annotated[list[float], "rad; desired heading in each row"]
    yaw_rate: Annotated[list[float], "rad/s; desired rate of the heading in each row"]


class UserSignals(TypedDict):
    """What a user's controller recorded at one tick."""

    t: Time
    tick: Tick
    signals: Annotated[Values, "each recorded signal: a number, or a list of numbers"]


class LawAnswer(TypedDict):
    """When an answer acted, for a control law that runs beside the inner loop."""

    t: Time
    tick: Annotated[int, "the tick at which the answer first acted"]
    sample_tick: Annotated[int, "the tick of the state and setpoint that it answers"]
    compute: Annotated[float, "s; wall-clock time that the law's step took; 0 under `sim`"]
    missed: Annotated[bool, "whether it acted later than `controller.law_delay` allows"]
