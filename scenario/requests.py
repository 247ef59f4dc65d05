"""The arguments of each command that an operator can give in flight."""

from collections.abc import Mapping
from typing import Any

from pydantic import ValidationError

from rotorloop.scenario.errors import InputError, suggest
from rotorloop.scenario.explain import explain, format_value
from rotorloop.scenario.fields import (
    Duration,
    Integer,
    NotNegative,
    Number,
    PerAxis,
    Positive,
    Section,
    Vector,
    key,
)
from rotorloop.scenario.timeline import FaultConfig
from rotorloop.scenario.user_controller import ParameterTable

_MAX_TEXT_LENGTH = 200  # characters in the description of a request


class NoArguments(Section):
    """The arguments of an action that takes none."""


class TakeOff(Section):
    """The arguments of `take-off`."""

    height: Positive = key("m; height to climb to", 2.0, ge=0.1)


class Goto(Section):
    """The arguments of `goto`."""

    position: Vector = key("m; target position in the world frame")
    yaw: Number | None = key(
        "rad; target heading, counter-clockwise from east; by default unchanged", None
    )


class Shift(Section):
    """The arguments of `nudge` and `step`, which move the target relative to where it is."""

    offset: Vector = key("m; added to the target position, in the world frame")
    yaw: Number = key("rad; added to the target heading", 0.0)


class NewGains(Section):
    """The arguments of `gains`. A gain that is left out keeps its value."""

    position: PerAxis | None = key("1/s; new gain from position error to velocity", None)
    velocity: PerAxis | None = key("1/s; new gain from velocity error to acceleration", None)
    attitude: PerAxis | None = key("1/s; new gain from attitude error to angular velocity", None)
    rate: PerAxis | None = key(
        "1/s; new gain from angular velocity error to angular acceleration", None
    )


class NewParameters(Section):
    """The arguments of `parameters`. A parameter that is left out keeps its value."""

    values: ParameterTable = key("a map from names of the controller's parameters to new values")


class Wind(Section):
    """The arguments of `wind`. One that is left out keeps its value."""

    velocity: Vector | None = key("m/s; new steady wind velocity in the world frame", None)
    turbulence: NotNegative | None = key("m/s; new RMS vertical speed of the turbulence", None)


class NewGust(Section):
    """The arguments of `gust`."""

    velocity: Vector = key("m/s; peak velocity of the gust in the world frame, added to the wind")
    duration: Duration = key("s; length of the gust", 2.0)


class NewFault(Section):
    """The arguments of `fault`, which `parse_request` nests under one key."""

    fault: FaultConfig


class SingleStep(Section):
    """The arguments of `single-step`."""

    ticks: Integer = key("number of control ticks to run before pausing", 1, ge=1, le=10**9)


class SpeedFactor(Section):
    """The arguments of `speed`."""

    factor: NotNegative = key(
        "simulation speed as a multiple of real time; 0 is as fast as possible"
    )


# Each action and the model of its arguments, grouped by the part that carries it out.
FOR_GUIDANCE: dict[str, type[Section]] = {
    "arm": NoArguments,
    "take-off": TakeOff,
    "goto": Goto,
    "nudge": Shift,
    "step": Shift,
    "hold": NoArguments,
    "resume": NoArguments,
    "land": NoArguments,
    "stop": NoArguments,
}
FOR_PLANT: dict[str, type[Section]] = {
    "wind": Wind,
    "gust": NewGust,
    "fault": NewFault,
    "mend": NoArguments,
}
FOR_CLOCK: dict[str, type[Section]] = {
    "pause": NoArguments,
    "play": NoArguments,
    "single-step": SingleStep,
    "speed": SpeedFactor,
}
_OTHERS: dict[str, type[Section]] = {
    "gains": NewGains,
    "parameters": NewParameters,
    "end": NoArguments,
    "state": NoArguments,
}
ACTIONS = FOR_GUIDANCE | FOR_PLANT | FOR_CLOCK | _OTHERS


def arguments_of(request: Mapping[str, Any]) -> dict[str, Any]:
    """Return a `request` message without the keys that every request has."""
    return {k: v for k, v in request.items() if k not in ("t", "tick", "id", "action")}


def parse_request(request: Mapping[str, Any], t: float) -> Section:
    """Validate and return the arguments of a request that acts at `t`. Raises `InputError`."""
    action = request["action"]
    given = arguments_of(request)
    if action not in ACTIONS:
        raise InputError(
            f"{format_value(action)} is not an action; {suggest(action[:60], ACTIONS)}"
        )
    if action == "fault":
        given = {"fault": given | {"at": t}}
    try:
        return ACTIONS[action].model_validate(given)
    except ValidationError as error:
        raise InputError(explain(error, ACTIONS[action], given)[1]) from None


def describe_request(request: Mapping[str, Any]) -> str:
    """Return the action and its arguments as a short text, for an event."""
    given = arguments_of(request)
    if request["action"] == "parameters" and isinstance(given.get("values"), dict):
        given = given["values"]
    arguments = ", ".join(f"{name} = {format_value(value)}" for name, value in given.items())
    text = f"{request['action']} ({arguments})" if arguments else str(request["action"])
    return text[:_MAX_TEXT_LENGTH]
