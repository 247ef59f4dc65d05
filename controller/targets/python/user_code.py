"""A user's Python object in one flight: it is built, stepped and tuned here."""

import contextlib
import copy
import functools
import inspect
import traceback
import types
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from rotorloop.bus import signal_table
from rotorloop.bus.messages import Event
from rotorloop.bus.user_messages import UserSignals
from rotorloop.controller.targets.base import ControllerError, Messages, describe_time
from rotorloop.controller.targets.python.attributes import stored_keywords, watch_reads
from rotorloop.controller.targets.python.keywords import Keywords, like
from rotorloop.controller.targets.recording import Signals

_OWN_FILES = (str(Path(__file__).parent.parent), signal_table.__file__)  # left out of tracebacks


@contextlib.contextmanager
def report_user_errors(label: str, t: float | None = None) -> Iterator[None]:
    """Turn an exception from the user's code into a `ControllerError` with its traceback."""
    try:
        yield
    except (Exception, SystemExit) as error:
        raise _describe_error(label, t, error) from error


def _describe_error(label: str, t: float | None, error: BaseException) -> ControllerError:
    frames = traceback.extract_tb(error.__traceback__)
    lines = traceback.format_list([f for f in frames if not f.filename.startswith(_OWN_FILES)])
    when = describe_time(t)
    if isinstance(error, signal_table.BadSignal):
        cause = f"{label} cannot record {when}: {error}"
    else:
        cause = f"{label} raised {type(error).__name__} {when}"
        lines += traceback.format_exception_only(error)
    trace = "".join(lines).rstrip()
    return ControllerError(f"{cause}\nTraceback (most recent call last):\n{trace}")


class UserCode:
    """A step function, which gets its parameters as keywords at each step."""

    _is_step = True

    def __init__(
        self,
        label: str,
        function: Callable[..., Any],
        vehicle: types.SimpleNamespace,
        values: Mapping[str, Any],
    ) -> None:
        """Raises `ParameterError` or `ControllerError`."""
        self.label = label
        self._function, self._vehicle = function, vehicle
        self._keywords = Keywords(function, self._is_step)
        self._keywords.accepted.check(label, values)
        self._values = dict(values)
        self._signals = Signals()
        self._events: list[str] = []
        self.parameters = self._keywords.in_use(values)
        self._step: Callable[..., Any]
        try:
            with report_user_errors(label):
                self._signals.call(self._build)
        except ControllerError as error:
            self._keywords.check_passed_on(label, values, error.__cause__)
            raise

    def step(self, t: float, tick: int, readings: Any, setpoint: Any, outbox: Messages) -> Any:
        """Return what the user's step returns, and put what is to be logged in `outbox`."""
        try:  # `report_user_errors` would take longer than a small law
            result = self._signals.call(self._run_step, readings, setpoint)
        except (Exception, SystemExit) as error:
            raise _describe_error(self.label, t, error) from error
        if signals := self._signals.take():
            outbox.append(("user", UserSignals(t=t, tick=tick, signals=signals)))
        while self._events:
            outbox.append(("event", Event(t=t, kind="command", text=self._events.pop(0))))
        return result

    def tune(self, t: float, changes: Mapping[str, Any]) -> None:
        """Make the next step use these values. Raises `ParameterError` for an unknown name."""
        self._keywords.accepted.check(self.label, {**self._values, **changes})
        changes = {name: like(self.parameters.get(name), value) for name, value in changes.items()}
        changed = {name: v for name, v in changes.items() if v != self.parameters.get(name)}
        if changed:
            self._values |= changed
            self.parameters = self._keywords.in_use(self._values)
            with report_user_errors(self.label, t):
                self._signals.call(self._apply, self._keywords.convert(changed))

    def warm_up(self) -> None:
        """Do now what would slow down the first change of a parameter."""

    def release(self) -> None:
        """Drop every reference to the user's objects, so that they are finalized."""
        vars(self).clear()

    def _arguments(self) -> dict[str, Any]:
        arguments = self._keywords.convert(self._values)
        if self._keywords.vehicle_is_keyword:
            arguments["vehicle"] = self._vehicle
        return arguments

    def _build(self) -> None:
        self._step = functools.partial(self._function, **self._arguments())

    def _apply(self, changes: dict[str, Any]) -> None:
        self._build()

    def _run_step(self, readings: Any, setpoint: Any) -> Any:
        return self._step(readings, setpoint)


class UserClass(UserCode):
    """An instance of a user's class, which gets its parameters as keywords of `__init__`."""

    _is_step = False

    def warm_up(self) -> None:
        if self.parameters:
            self._stored_keywords  # noqa: B018  (it is cached)

    @functools.cached_property
    def _stored_keywords(self) -> set[str]:
        kind = type(self._instance)
        return stored_keywords(kind) if kind is self._function else set()

    def _build(self) -> None:
        self._unread: set[str] = set()  # attributes that were set, and that the next step must read
        self._instance = None  # an earlier one is finalized first
        self._step = print
        vehicle = self._vehicle
        self._vehicle = copy.deepcopy(vehicle)  # for the next instance
        first = [vehicle] if self._keywords.vehicle_is_first else []
        arguments = self._arguments()
        if self._keywords.vehicle_is_keyword:
            arguments["vehicle"] = vehicle
        instance = self._function(*first, **arguments)
        self._instance, self._step = instance, instance.step

    def _apply(self, changes: dict[str, Any]) -> None:
        instance: Any = self._instance
        if _takes(getattr(instance, "tune", None), changes):
            instance.tune(**changes)
        elif changes.keys() <= self._stored_keywords:
            for name, value in changes.items():
                is_array = isinstance(getattr(instance, name), np.ndarray)
                object.__setattr__(instance, name, np.array(value, float) if is_array else value)
            self._unread |= changes.keys()
        else:
            del instance
            self._build_again(changes.keys())

    def _run_step(self, readings: Any, setpoint: Any) -> Any:
        if setpoint.gains:
            self._vehicle.gains = copy.deepcopy(setpoint.gains)
        if not self._unread:
            return self._step(readings, setpoint)
        with watch_reads(self._instance) as read:
            result = self._step(readings, setpoint)
        unread, self._unread = self._unread - read, set()
        if unread:
            self._build_again(unread)
        return result

    def _build_again(self, names: Any) -> None:
        self._build()
        self._events.append(
            f"{self.label} was built again to change {', '.join(sorted(names))}, so its state "
            "starts afresh; a method tune(**changes) would keep it"
        )


def _takes(method: Any, keywords: Mapping[str, Any]) -> bool:
    """Whether `method` can be called with just these keywords."""
    try:
        inspect.signature(method).bind(**keywords)
    except (TypeError, ValueError):
        return False
    return True
