"""Chooses an autopilot's parameters for a flight, and makes sure that it has them."""

import itertools
import math
import struct
from collections.abc import Callable, Generator, Iterable
from pathlib import Path
from typing import NamedTuple

from rotorloop.controller.targets.parameters import PARAMETERS, ParameterError
from rotorloop.scenario.errors import InputError, warn
from rotorloop.scenario.model import Scenario
from rotorloop.simulation.autopilots.firmware import Firmware
from rotorloop.simulation.autopilots.mavlink import MavlinkMessage, integer_as_float, mav
from rotorloop.simulation.autopilots.parameter_files import NAME, read_parameter_file
from rotorloop.simulation.autopilots.station import AutopilotRefused, Station, Steps
from rotorloop.simulation.autopilots.tuning import Values

_BATCH = 10  # requests; an autopilot queues only a few
_TRIES = 4
_ANSWER_TIME = 1.0  # s
_SAVING_TIME = 3.0  # s; for an autopilot to store a change
_TOLERANCE = 1e-5


class ChosenParameters(NamedTuple):
    """The parameters of one flight."""

    values: Values
    given: Values  # those of `controller.parameters`, which the autopilot must take
    link: Values


def choose_parameters(
    firmware: type[Firmware], scenario: Scenario, keeps_log: bool = False
) -> ChosenParameters:
    """Return the vehicle's parameters, overridden by the user's file and then by single ones."""
    rules, config = firmware.parameters, scenario.controller
    link = rules.for_link(scenario)
    values = rules.for_vehicle(scenario) | rules.for_simulation(scenario, keeps_log)
    if config.parameter_file:
        listed = read_parameter_file(Path(config.parameter_file))
        if listed.keys().isdisjoint(values) and not any(map(rules.family.match, listed)):
            raise InputError(f"{config.parameter_file}: has no parameter of {firmware.name}")
        values |= {name: v for name, v in listed.items() if not rules.hardware.match(name)}
    for name, value in config.parameters.items():
        if not NAME.fullmatch(name) or isinstance(value, list):
            raise ParameterError(
                f"{PARAMETERS}.{name}: a parameter of {firmware.name} is one number, and its name "
                f"has up to 16 capitals and digits, such as {rules.example}"
            )
        if link.get(name, value) != value:
            raise ParameterError(f"{PARAMETERS}.{name}: the link to the plant needs {link[name]}")
    return ChosenParameters(values | config.parameters | link, dict(config.parameters), link)


class ParameterLink:
    """Reads and sets parameters over MAVLink."""

    def __init__(self, station: Station, firmware: Firmware, log: Callable[[str], None]) -> None:
        self._station, self._firmware, self._log = station, firmware, log

    def apply(self, chosen: ChosenParameters) -> Steps:
        """Set each parameter that differs. Raises `ParameterError` if a given one is not taken."""
        firmware = self._firmware
        yield from self._exchange(chosen.values, self._request)
        found = {name: self._value(name) for name in chosen.values}
        changes = {n: v for n, v in chosen.values.items() if _differs(found[n], v, missing=False)}
        yield from self._exchange(
            changes, lambda name: self.send(name, changes[name]), forget=False
        )
        yield from self._exchange(changes, self._request)
        for name, value in changes.items():
            self._log(f"{name} was {found[name]:.7g}, and is set to {value:.7g}")
        refused = [n for n, v in chosen.values.items() if _differs(self._value(n), v, missing=True)]
        for name in refused:
            if name in chosen.given:
                kept = self._value(name)
                problem = "has no such parameter" if kept is None else f"keeps it at {kept:.7g}"
                raise ParameterError(f"{PARAMETERS}.{name}: {firmware.name} {problem}")
        needed = changes.keys() & {*chosen.given, *chosen.link}
        if late := [name for name in firmware.parameters.read_at_start if name in needed]:
            yield from self._station.sleep(_SAVING_TIME)
            message = (
                f"{firmware.name} reads {', '.join(late)} as it starts; restart it, and fly again"
            )
            raise ParameterError(message)
        unknown = [name for name in refused if self._value(name) is None]
        kept_own = [name for name in refused if name not in unknown]
        for problem, names in (("does not have", unknown), ("keeps its own value of", kept_own)):
            if names:  # all of them, since a gain of an older version may be among them
                warn(f"{firmware.name} {problem} {', '.join(names)}")

    def send(self, name: str, value: float) -> None:
        """Ask for a change to a parameter that has been read."""
        kind = self._station.parameters[name].param_type
        if kind != mav.MAV_PARAM_TYPE_REAL32 and not self._firmware.parameters.casts_integers:
            value = integer_as_float(value)
        system = self._station.system
        self._station.send(mav.MAVLink_param_set_message(system, 1, name.encode(), value, kind))

    def is_integer(self, name: str) -> bool:
        return bool(self._station.parameters[name].param_type != mav.MAV_PARAM_TYPE_REAL32)

    def _value(self, name: str) -> float | None:
        message: MavlinkMessage = self._station.parameters.get(name)
        if not message:
            return None
        if self.is_integer(name) and not self._firmware.parameters.casts_integers:
            return int(struct.unpack("<i", struct.pack("<f", message.param_value))[0])
        return float(message.param_value)

    def _request(self, name: str) -> None:
        system = self._station.system
        self._station.send(mav.MAVLink_param_request_read_message(system, 1, name.encode(), -1))

    def _exchange(
        self, names: Iterable[str], ask: Callable[[str], None], forget: bool = True
    ) -> Steps:
        """Ask about each name. An unknown one gets no answer, so a known one closes each batch."""
        known, remaining = self._station.parameters, iter(names)
        while batch := list(itertools.islice(remaining, _BATCH)):
            for name in batch if forget else ():
                known.pop(name, None)
            for _ in range(2):  # in case a packet is lost
                for name in batch:
                    ask(name)
                yield from self._await_marker()
                if not (batch := [name for name in batch if name not in known]):
                    break

    def _await_marker(self) -> Generator[None, None, None]:
        station, marker = self._station, self._firmware.parameters.known
        for _ in range(_TRIES):
            station.parameters.pop(marker, None)
            self._request(marker)
            if (yield from station.wait(lambda: marker in station.parameters, _ANSWER_TIME)):
                return
        raise AutopilotRefused("did not answer a request for its parameters")


def _differs(found: float | None, wanted: float, missing: bool) -> bool:
    if found is None:
        return missing
    return not math.isclose(found, wanted, rel_tol=_TOLERANCE, abs_tol=1e-9)
