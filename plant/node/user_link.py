"""The plant's side of a user's parameters, preview and signals on the control link."""

from collections.abc import Mapping
from typing import Any

from pydantic import ValidationError

from rotorloop.bus.codec import Message
from rotorloop.bus.link import PeerGone, Router
from rotorloop.bus.log.recorder_client import RecorderClient
from rotorloop.bus.signal_table import BadSignal, SignalTable
from rotorloop.bus.user_messages import ParameterChange, Preview, UserSignals, Values
from rotorloop.scenario.errors import InputError, suggest
from rotorloop.scenario.model import Scenario
from rotorloop.scenario.requests import NewParameters


class UserLink:
    """Sends parameters and previews to a controller that asks for them, and logs its signals."""

    def __init__(self, scenario: Scenario, controller: Router, recorder: RecorderClient) -> None:
        self.parameters: Values = {}  # the present values
        self.warnings: list[str] = []
        self._given = scenario.controller.parameters
        self._rate = scenario.controller.rate
        self._controller = controller
        self._recorder = recorder
        self._takes_parameters = self._takes_preview = False
        self._changes: Values = {}  # for the next tick
        self._signals = SignalTable()

    def start(self, ready: Message) -> None:
        """Take in what the controller asks for. Raises `PeerGone` if its `ready` is wrong."""
        self._takes_preview = ready.get("preview") is True
        self._takes_parameters = "parameters" in ready
        try:
            declared = NewParameters(values=ready.get("parameters", {})).values
        except ValidationError as error:
            problem = error.errors()[0]["ctx"]["error"]
            raise PeerGone(f"the controller's ready.parameters: {problem}") from None
        self.warnings = [
            f"controller.parameters.{name} is not one that the controller declared; "
            f"{suggest(name, declared)}"
            for name in self._given
            if declared and name not in declared
        ]
        # A program declares its defaults before it has seen the scenario's values.
        self.parameters = declared | self._given
        if self.parameters:
            self._recorder.send(
                "parameters", ParameterChange(t=0.0, tick=0, values=self.parameters)
            )

    def change(self, values: Values) -> Values:
        """Change parameters from the next tick on, and return the values that will be sent.

        Raises `InputError`, and changes none, if one cannot be changed.
        """
        if not self._takes_parameters:
            raise InputError(
                "this controller takes no parameters in flight; an external one must have "
                "`parameters` in its `ready`"
            )
        if not self.parameters:
            raise InputError("this controller has no parameters")
        if not values:
            raise InputError(f"give new values for any of {', '.join(self.parameters)}")
        for name, value in values.items():
            if name not in self.parameters:
                raise InputError(
                    f"{name} is not a parameter; the controller has {', '.join(self.parameters)}"
                )
            if _shape(value) != (shape := _shape(self.parameters[name])):
                raise InputError(f"{name} must stay {shape}")
        changes = {name: _like(self.parameters[name], value) for name, value in values.items()}
        self.parameters = self.parameters | changes
        self._changes |= changes
        return changes

    def send(self, tick: int, preview: Preview | None) -> None:
        """Send and log what goes ahead of the sensors of `tick`."""
        if self._changes:
            change = ParameterChange(t=tick / self._rate, tick=tick, values=self._changes)
            self._changes = {}
            self._recorder.send("parameters", change)
            self._controller.send("parameters", change)
        if preview:
            self._recorder.add_message("preview", preview)
            if self._takes_preview:
                self._controller.send("preview", preview)

    def log_signals(self, tick: int, signals: object) -> None:
        """Log the `signals` of a command. Raises `PeerGone` if they break a rule."""
        t = tick / self._rate
        try:
            if not isinstance(signals, Mapping):
                raise BadSignal(f"they must be a map of names and numbers, not {signals!r:.80}")
            values = {name: self._signals.check(name, value) for name, value in signals.items()}
        except BadSignal as problem:
            raise PeerGone(f"the controller's signals at {t:g} s: {problem}") from None
        self._recorder.add_message("user", UserSignals(t=t, tick=tick, signals=values))


def _shape(value: float | list[float]) -> str:
    return f"a list of length {len(value)}" if isinstance(value, list) else "one number"


def _like(old: Any, new: Any) -> Any:
    """Return `new` with the number type of `old`, where that loses nothing."""
    if isinstance(old, list):
        return list(map(_like, old, new))
    return int(new) if isinstance(old, int) and new == int(new) else float(new)
