"""Keeps an autopilot in lockstep with a plant, and turns each way of losing it into an error."""

import contextlib
from collections.abc import Callable, Iterator
from pathlib import Path

from rotorloop.bus.messages import Sensors
from rotorloop.bus.node_context import NodeContext
from rotorloop.controller.targets.base import ControllerError
from rotorloop.controller.targets.choice import START_TIMEOUTS, ControllerSpec
from rotorloop.plant.physics.rigid_body import Body
from rotorloop.scenario.model import Scenario
from rotorloop.simulation.autopilots.firmware import Restarted
from rotorloop.simulation.autopilots.kinds import FIRMWARES
from rotorloop.simulation.autopilots.mavlink import LinkClosed
from rotorloop.simulation.autopilots.program import Program, claim_instance, on_one_core
from rotorloop.simulation.autopilots.station import AutopilotRefused, Station
from rotorloop.simulation.autopilots.tuning import Values

_STATION_RATE = 50  # Hz
_BATTERY_PERIOD = 0.1  # s
_MAX_SILENCE = 10.0  # s of its own time without a heartbeat
_DEATH_TIME = 0.5  # s for a process that has closed its sockets to end


class _Stopped(Exception):
    """The flight was stopped from outside, while it waited for the autopilot."""


class Lockstep:
    """An autopilot's two links, and its process if rotorloop starts it."""

    def __init__(
        self,
        spec: ControllerSpec,
        scenario: Scenario,
        timeout: float,
        resources: contextlib.ExitStack,
        log_event: Callable[[str], None],
    ) -> None:
        kind = FIRMWARES[spec.autopilot]
        self.station = Station(log_event, kind.harmless_texts)
        self.program: Program | None = None
        self.context = NodeContext()
        self._path, self._timeout, self._resources = spec.location, timeout, resources
        if spec.location:
            self.firmware, self._folder = claim_instance(kind, scenario, resources)
        else:
            try:
                self.firmware = kind(scenario, 0, resources)
            except OSError as error:
                raise ControllerError(
                    f"a port that {kind.name} connects to cannot be opened: {error.strerror}; "
                    f"stop the other simulator, or use --controller {spec.autopilot}:PATH"
                ) from None
        self.firmware.while_waiting = self._check_waiting
        self._rate = scenario.controller.rate
        self._station_ticks = max(self._rate // _STATION_RATE, 1)
        self._is_connected = False
        self._battery_due = 0.0
        self._mode: int | None = None
        self._is_armed = False
        self._log_event = log_event

    @property
    def dropped(self) -> int:
        telemetry = self.station.channel
        return self.firmware.dropped + (telemetry.dropped if telemetry else 0)

    def connect(self, values: Values) -> None:
        """Start the program, if there is one, with these parameters. Wait for its first packet."""
        if self._path:
            self._resources.enter_context(on_one_core(self.firmware.instance))
            self.program = Program(Path(self._path), self.firmware, self._folder, values)
            self._resources.callback(self.program.stop)
        self.firmware.connect()
        self._is_connected = True

    def step(self, sensors: Sensors, body: Body) -> bool:
        """Run the autopilot for one tick. Return true if the station has been updated too."""
        firmware, station = self.firmware, self.station
        firmware.step(sensors, body)
        if (
            (battery := sensors.battery).present
            and station.system
            and station.t >= self._battery_due
        ):
            self._battery_due = station.t + _BATTERY_PERIOD
            firmware.send_battery(station, battery.voltage, battery.current)
        if firmware.steps % self._station_ticks:
            return False
        station.channel = station.channel or firmware.open_telemetry()
        station.update(firmware.steps / self._rate)
        if station.system and station.t - station.heard_at > _MAX_SILENCE:
            raise AutopilotRefused(f"sent no heartbeat for {_MAX_SILENCE:g} s")
        if station.mode not in (self._mode, None):
            self._mode = station.mode
            self._log_event(f"mode: {self.mode_name}")
        if station.is_armed != self._is_armed:
            self._is_armed = station.is_armed
            self._log_event("armed" if self._is_armed else "disarmed")
        return True

    @property
    def mode_name(self) -> str:
        return self.firmware.mode_names.get(self._mode or 0, f"number {self._mode}")

    @contextlib.contextmanager
    def naming_failures(self) -> Iterator[None]:
        """Raise `ControllerError`, with the cause, for whatever goes wrong with the autopilot."""
        try:
            yield
        except _Stopped:
            return
        except AutopilotRefused as refusal:
            raise ControllerError(f"{self.firmware.name} {refusal}") from None
        except Restarted:
            raise self._failure("restarted") from None
        except LinkClosed:
            death = self.program and self.program.cause_of_death(_DEATH_TIME)
            raise self._failure(death or "closed its link: it has stopped or restarted") from None

    def _check_waiting(self, seconds: float) -> None:
        self.context.housekeeping()
        if self.context.stop_reason:
            raise _Stopped
        if death := self.program and self.program.cause_of_death():
            raise self._failure(death)
        # It is slow to start, since it has no heartbeat until its start-up script has run.
        limit = self._timeout * (1 if self.station.system else START_TIMEOUTS)
        if not limit or seconds < limit:
            return
        if not self._is_connected:
            advice = "check its path" if self.program else self.firmware.connect_advice
            raise self._failure(f"did not connect within {limit:g} s; {advice}")
        cause = "it hangs" if self.program else "it hangs or has stopped"
        raise self._failure(f"did not answer for {limit:g} s; {cause}, or needs a longer --timeout")

    def _failure(self, text: str) -> ControllerError:
        output = self.program.last_output() if self.program else ""
        return ControllerError(f"{self.firmware.name} {text}{output}")
