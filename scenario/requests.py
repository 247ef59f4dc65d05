"""The arguments of each command that an operator can give in flight."""

from collections.abc import Mapping
from typing import Any

from pydantic import ValidationError

from rotorloop.scenario.errors import InputError, suggest
from rotorloop.scenario.explain import explain, show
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


class NoArguments(Section):
    """No arguments."""


class TakeOff(Section):
    height: Positive = key("m", 2.0, ge=0.1)


class Goto(Section):
    position: Vector = key("m")
    yaw: Number | None = key("rad; by default unchanged", None)


class Shift(Section):
    offset: Vector = key("m")
    yaw: Number = key("rad", 0.0)


class NewGains(Section):
    position: PerAxis | None = key("1/s", None)
    velocity: PerAxis | None = key("1/s", None)
    attitude: PerAxis | None = key("1/s", None)
    rate: PerAxis | None = key("1/s", None)


class Wind(Section):
    velocity: Vector | None = key("m/s", None)
    turbulence: NotNegative | None = key("m/s", None)


class NewGust(Section):
    velocity: Vector = key("m/s")
    duration: Duration = key("s", 2.0)


class NewFault(Section):
    fault: FaultConfig


class SingleStep(Section):
    ticks: Integer = key("control ticks", 1, ge=1, le=10**9)


class SpeedFactor(Section):
    factor: NotNegative = key("times real time; 0 is flat out")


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
_OTHERS: dict[str, type[Section]] = {"gains": NewGains, "end": NoArguments, "state": NoArguments}
ACTIONS = FOR_GUIDANCE | FOR_PLANT | FOR_CLOCK | _OTHERS


def arguments_of(request: Mapping[str, Any]) -> dict[str, Any]:
    return {k: v for k, v in request.items() if k not in ("t", "tick", "id", "action")}


def parse_request(request: Mapping[str, Any], t: float) -> Section:
    """Its arguments, for acting at time `t`. Raises `InputError`."""
    action, given = request["action"], arguments_of(request)
    if action not in ACTIONS:
        raise InputError(f"{show(action)} is not an action; {suggest(action[:60], ACTIONS)}")
    if action == "fault":
        given = {"fault": given | {"at": t}}
    try:
        return ACTIONS[action].model_validate(given)
    except ValidationError as error:
        raise InputError(explain(error, ACTIONS[action], given)[1]) from None


def describe_request(request: Mapping[str, Any]) -> str:
    text = ", ".join(f"{name} = {show(value)}" for name, value in arguments_of(request).items())
    return f"{request['action']} ({text})"[:200] if text else str(request["action"])[:200]
