"""Gives a replayed controller what the log holds for it besides the sensors."""

import heapq
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

from rotorloop.bus.codec import BadMessage, Message, validate_message
from rotorloop.bus.log.reader import read_log
from rotorloop.controller.targets.base import BuiltInCore, Target
from rotorloop.controller.targets.parameters import PARAMETERS
from rotorloop.scenario.errors import InputError

_Input = tuple[int, str, Message]  # the tick before which it is given, its topic, and the message


class LoggedInputs:
    """The changes of parameters, the previews and the law's late answers in a log."""

    def __init__(self, log: Path, target: Target) -> None:
        self._target = target
        self._inputs: Iterator[_Input] = iter(())
        if not isinstance(target, BuiltInCore):
            self._inputs = _read_inputs(log)
        self._next = next(self._inputs, None)

    def deliver(self, tick: int) -> None:
        """Give the target each message that comes before the sensors of `tick`."""
        while self._next and self._next[0] <= tick:
            self._target.receive(*self._next[1:])
            self._next = next(self._inputs, None)


def overridden_warning(log: Path, keys: Iterable[str]) -> str | None:
    """Return a warning if the operator changed one of the parameters that `keys` set."""
    names = {key.partition("[")[0] for key in keys if key.startswith(PARAMETERS)}
    for _, request in read_log(log, {"request"}) if names else ():
        for name in request["values"] if request.get("action") == "parameters" else ():
            if names & {PARAMETERS, f"{PARAMETERS}.{name}"}:
                return (
                    f"the operator changed {name} at {request['t']:g} s, and the replay repeats "
                    f"that; --set {PARAMETERS}.{name} acts only until then"
                )
    return None


def _read_inputs(log: Path) -> Iterator[_Input]:
    """Yield the inputs in the order of their ticks. Only the few that are not previews are held."""
    held: list[_Input] = []
    has_preview = False
    for topic, message in read_log(log, {"request", "law", "preview"}):
        if topic == "preview":
            has_preview = True
        elif topic == "law" and message.get("missed"):
            held.append(_checked(log, topic, message, "sample_tick"))
        elif message.get("action") == "parameters":
            held.append(_checked(log, "parameters", message))
    held.sort(key=_tick)
    previews = read_log(log, {"preview"}) if has_preview else iter(())
    return heapq.merge(held, (_checked(log, *preview) for preview in previews), key=_tick)


def _checked(log: Path, topic: str, message: Message, tick_field: str = "tick") -> _Input:
    try:
        message = validate_message(topic, message)
    except BadMessage as error:
        raise InputError(f"{log}: holds a message that rotorloop did not write: {error}") from None
    return message[tick_field], topic, message


def _tick(item: _Input) -> Any:
    return item[0]
