"""The messages that only a user's controller needs. Their shapes depend on that controller."""

from typing import Annotated

from typing_extensions import TypedDict

from rotorloop.bus.messages import Tick, Time

Values = dict[str, float | list[float]]


class Parameters(TypedDict):
    """New values of some parameters. It comes just before the `sensors` of its tick."""

    t: Time
    tick: Annotated[int, "the first tick with the new values"]
    values: Annotated[Values, "each parameter that changes: a number, or a list of numbers"]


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
