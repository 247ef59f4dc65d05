"""What the rest of this package needs to know of one kind of autopilot."""

import contextlib
import re
import select
import socket
import time
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import ClassVar, Literal, NamedTuple

from rotorloop.bus.messages import Sensors
from rotorloop.geometry.geodetic import Geodetic
from rotorloop.geometry.vector import Vec3
from rotorloop.plant.physics.rigid_body import Body
from rotorloop.scenario.model import Scenario
from rotorloop.scenario.timeline import FaultConfig
from rotorloop.simulation.autopilots.mavlink import LOOPBACK, MavlinkChannel, mav
from rotorloop.simulation.autopilots.station import Station, Steps
from rotorloop.simulation.autopilots.tuning import Values

Task = Literal["hold", "take-off", "stream", "mission", "land"]

_POLL = 0.05  # s


class Restarted(Exception):
    """The autopilot has begun again from its start."""


class ParameterRules(NamedTuple):
    """How one kind of autopilot's parameters are worked out, written and exchanged."""

    for_vehicle: Callable[[Scenario], Values]
    for_link: Callable[[Scenario], Values]  # nothing may change these
    for_simulation: Callable[[Scenario, bool], Values]  # with true, it writes its own log
    to_text: Callable[[Values], str]
    hardware: re.Pattern[str]  # matches those that a user's file does not set
    family: re.Pattern[str]  # matches some that only this kind has
    example: str
    known: str  # every version has it
    read_at_start: tuple[str, ...]  # a change to these needs a restart
    casts_integers: bool  # whether it sends an integer's value as a float, or else its bytes


class Firmware:
    """An autopilot's simulator link, its command line, and its own MAVLink commands."""

    name: ClassVar[str]
    log_pattern: ClassVar[str]  # of its own logs, in its working folder
    connect_advice: ClassVar[str]
    rate: ClassVar[int]  # Hz; the default of `controller.rate`
    rate_range: ClassVar[tuple[int, int]]
    lists_home: ClassVar[bool]  # whether a mission's first item stands for home
    turns_at_waypoints: ClassVar[bool]  # whether it reads a waypoint's heading
    harmless_texts: ClassVar[tuple[str, ...]] = ()  # warnings that only the simulation causes
    parameters: ClassVar[ParameterRules]
    mode_names: ClassVar[Mapping[int, str]]
    # For each task: the mode to ask for, and others that may follow.
    modes: ClassVar[Mapping[Task, tuple[int, ...]]]

    def __init__(self, scenario: Scenario, instance: int, resources: contextlib.ExitStack) -> None:
        """Open the ports of one `instance` of the autopilot. Raises `OSError` if one is taken."""
        assert scenario.world.home
        self.scenario = scenario
        self.home: Geodetic = scenario.world.home
        self.start = Vec3(*scenario.initial.position)  # the place of `home` in the world frame
        self.instance = instance
        self.resources = resources
        self.steps = 0  # of its clock, which also runs in the warm-up
        self.motors = [0.0] * 4
        self.while_waiting: Callable[[float], None] = lambda seconds: None  # may raise

    @staticmethod
    def fault_problem(fault: FaultConfig) -> str | None:
        """Say why a fault would not reach the autopilot, or return None."""
        return None

    def check_ports(self) -> None:
        """Raise `OSError` if another program has one of the ports that the autopilot opens."""
        raise NotImplementedError

    @property
    def dropped(self) -> int:
        """The number of malformed packets on the simulator link."""
        raise NotImplementedError

    def command_line(self, program: Path, folder: Path, values: Mapping[str, float]) -> list[str]:
        """Write the files with which it starts to `folder`, and return the command."""
        raise NotImplementedError

    def environment(self, program: Path, folder: Path) -> dict[str, str]:
        return {}

    def connect(self) -> None:
        """Wait for the autopilot's first packet."""
        raise NotImplementedError

    def open_telemetry(self) -> MavlinkChannel | None:
        """Return a MAVLink link that the user's ground station leaves free, once there is one."""
        raise NotImplementedError

    def step(self, sensors: Sensors, body: Body) -> None:
        """Send one tick's sensors, and wait for `motors`."""
        raise NotImplementedError

    def send_battery(self, station: Station, voltage: float, current: float) -> None:
        raise NotImplementedError

    def locate(self, position: Vec3) -> tuple[float, float]:
        """Return the latitude and longitude that the autopilot sees at a place in the world."""
        raise NotImplementedError

    def confirm_home(self, station: Station) -> None:
        """Change `home` to where the autopilot has put itself, if that is up to it."""

    def ask_for_checks(self, station: Station) -> None:
        """Make it say why it cannot arm."""
        station.send_command(mav.MAV_CMD_RUN_PREARM_CHECKS)

    def set_mode(self, station: Station, task: Task) -> Steps:
        raise NotImplementedError

    def take_off(self, station: Station, height: float) -> Steps:
        raise NotImplementedError

    def _wait_for(self, connection: socket.socket, since: float, limit: float = _POLL) -> bool:
        """Wait briefly for data. `since` is the wall time from which an answer has been due."""
        poller = select.poll()  # select() fails on a descriptor above 1023
        poller.register(connection, select.POLLIN)
        if poller.poll(1000 * limit):
            if time.monotonic() - since > _POLL:  # a flood of bad packets is no answer
                self.while_waiting(time.monotonic() - since)
            return True
        self.while_waiting(time.monotonic() - since)
        return False

    @staticmethod
    def _probe(kind: socket.SocketKind, port: int) -> None:
        with socket.socket(socket.AF_INET, kind) as probe:
            if kind == socket.SOCK_STREAM:  # a connection that has just closed is no obstacle
                probe.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
            probe.bind((LOOPBACK, port))

    def _new_socket(self, kind: socket.SocketKind) -> socket.socket:
        return self.resources.enter_context(socket.socket(socket.AF_INET, kind))
