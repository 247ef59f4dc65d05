"""PX4's simulator interface, which is MAVLink over TCP, and its flight modes."""

import contextlib
import math
import os
import socket
import time
from collections.abc import Mapping
from pathlib import Path
from typing import ClassVar

import numpy as np

from rotorloop.bus.messages import Sensors
from rotorloop.geometry.aerospace import frd, ned
from rotorloop.geometry.geodetic import to_latitude_longitude
from rotorloop.geometry.vector import ZERO, Vec3, clamp
from rotorloop.plant.physics.rigid_body import Body
from rotorloop.scenario.atmosphere import standard_air
from rotorloop.scenario.battery import CELL_VOLTAGES
from rotorloop.scenario.errors import InputError
from rotorloop.scenario.model import Scenario
from rotorloop.simulation.autopilots.firmware import Firmware, Task
from rotorloop.simulation.autopilots.mavlink import (
    LOOPBACK,
    MavlinkChannel,
    MavlinkMessage,
    integer_as_float,
    mav,
)
from rotorloop.simulation.autopilots.px4.parameters import RULES
from rotorloop.simulation.autopilots.station import Station, Steps

SIMULATOR_PORT = 4560  # each of these is that of instance 0
# The link for an onboard camera. It leaves those for QGroundControl and for MAVSDK to the user.
TELEMETRY_PORTS = 14030, 14280  # ours and PX4's
_AIRFRAME = "10016"  # a quadrotor that starts no simulator of its own

_IMU_BITS, _MAGNETOMETER_BITS, _BAROMETER_BITS = 0x003F, 0x01C0, 0x1A00  # of `fields_updated`
_GAUSS = 1e4  # in a tesla
_FREE_STEP = 0.003  # s of wall time for a step that PX4 may not answer
_BEST_ACCURACY = 0.3  # m; the least error that a fix states of itself
_SATELLITES = 14
_UNKNOWN = 65535
_SUPPLY_BREAKER = 894281
_CHARGE_GAIN = 0.1  # of the filter on the charge


def _mode(main: int, sub: int = 0) -> int:
    return main << 16 | sub << 24


class Px4(Firmware):
    """The link to a SITL build of PX4."""

    name = "PX4"
    log_pattern = "log/*/*.ulg"
    connect_advice = f"it must connect to TCP port {SIMULATOR_PORT}, as the airframe none_iris does"
    rate, rate_range = 250, (250, 250)
    lists_home, turns_at_waypoints = False, True
    harmless_texts = ("Preflight Fail: system power unavailable",)  # see `send_battery`
    parameters = RULES
    mode_names: ClassVar = {
        **{_mode(i): name for i, name in enumerate(("manual", "altitude", "position"), 1)},
        **{_mode(i): name for i, name in enumerate(("acro", "offboard", "stabilized"), 5)},
        **{
            _mode(4, i): name
            for i, name in enumerate(("ready", "take-off", "hold", "mission", "return", "land"), 1)
        },
    }
    modes: ClassVar = {
        "hold": (_mode(4, 3),),
        "take-off": (_mode(4, 2), _mode(4, 3)),
        "stream": (_mode(6),),
        "mission": (_mode(4, 4),),
        "land": (_mode(4, 6),),
    }

    def __init__(self, scenario: Scenario, instance: int, resources: contextlib.ExitStack) -> None:
        super().__init__(scenario, instance, resources)
        self._server = self._new_socket(socket.SOCK_STREAM)
        self._server.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        self._server.bind((LOOPBACK, SIMULATOR_PORT + instance))
        self._server.listen(1)
        self._telemetry = self._new_socket(socket.SOCK_DGRAM)
        self._telemetry.bind((LOOPBACK, TELEMETRY_PORTS[0] + instance))
        self._telemetry.connect((LOOPBACK, TELEMETRY_PORTS[1] + instance))
        self._channel: MavlinkChannel | None = None
        self._in_lockstep = False  # whether it answers each step
        self._charge: float | None = None
        self._checks_battery = False
        east, north, up = scenario.sensors.gnss.position.bias
        errors = (scenario.sensors.noise_scale * bias for bias in (math.hypot(east, north), up))
        self._accuracy_cm = [round(100 * clamp(error, _BEST_ACCURACY, 600.0)) for error in errors]

    def check_ports(self) -> None:
        self._probe(socket.SOCK_DGRAM, TELEMETRY_PORTS[1] + self.instance)

    @property
    def dropped(self) -> int:
        return self._channel.dropped if self._channel else 0

    def command_line(self, program: Path, folder: Path, values: Mapping[str, float]) -> list[str]:
        scripts = program.parent.parent / "etc"
        if not (scripts / "init.d-posix").is_dir():
            raise InputError(f"{program}: PX4's start-up scripts are not in {scripts}")
        lines = [f"param set {name} {value:.10g}\n" for name, value in values.items()]
        (folder / "px4-rc.params").write_text("".join(lines))
        return [str(program), "-d", "-i", str(self.instance), "-w", str(folder), str(scripts)]

    def environment(self, program: Path, folder: Path) -> dict[str, str]:
        """Put `folder` first on the path, where PX4's start-up script finds `px4-rc.params`."""
        path = os.pathsep.join([str(folder), str(program.parent), os.environ.get("PATH", "")])
        return {"PATH": path, "PX4_SYS_AUTOSTART": _AIRFRAME, "PX4_SIM_HOST_ADDR": LOOPBACK}

    def connect(self) -> None:
        since = time.monotonic()
        while not self._wait_for(self._server, since):
            pass
        connection = self.resources.enter_context(self._server.accept()[0])
        self._channel = MavlinkChannel(connection, mav.MAV_COMP_ID_PERIPHERAL)

    def open_telemetry(self) -> MavlinkChannel:
        return MavlinkChannel(self._telemetry, mav.MAV_COMP_ID_MISSIONPLANNER)

    def step(self, sensors: Sensors, body: Body) -> None:
        channel = self._channel
        assert channel
        self.steps += 1
        now = round(1e6 * self.steps / self.scenario.controller.rate)
        fix = [self._fix(now, sensors)] if sensors.gnss.present else []
        channel.send(*fix, self._readings(now, sensors))
        # PX4 answers a gyro reading, and only once its controllers have started.
        self._in_lockstep &= sensors.imu.present
        since = time.monotonic()
        while True:
            if self._in_lockstep:
                self._wait_for(channel.socket, since)
            elif not self._wait_for(channel.socket, since, _FREE_STEP):
                return
            if any(self._take(message, now) for message in channel.receive()):
                return

    def _take(self, message: MavlinkMessage, now: int) -> bool:
        """Take the motors from a message. Return true if it answers the step at `now`."""
        if message.get_type() != "HIL_ACTUATOR_CONTROLS":
            return False
        self.motors = message.controls[:4]
        answers = bool(message.time_usec >= now)
        self._in_lockstep |= answers
        return answers

    def _readings(self, now: int, sensors: Sensors) -> MavlinkMessage:
        imu, barometer, magnetometer = sensors.imu, sensors.barometer, sensors.magnetometer
        fields = _IMU_BITS if imu.present else 0
        field, pressure, altitude, temperature = ZERO, 0.0, 0.0, 0.0
        if magnetometer.present:
            fields |= _MAGNETOMETER_BITS
            field = frd(_GAUSS * magnetometer.field)
        if barometer.present:
            fields |= _BAROMETER_BITS
            altitude = self.home[2] + barometer.altitude
            pressure, temperature = standard_air(altitude)
        motion = *frd(imu.accelerometer), *frd(imu.gyro)
        air = pressure / 100, 0.0, altitude, temperature
        return mav.MAVLink_hil_sensor_message(now, *motion, *field, *air, fields)

    def _fix(self, now: int, sensors: Sensors) -> MavlinkMessage:
        position, velocity = sensors.gnss.position, ned(sensors.gnss.velocity)
        place = [round(1e7 * angle) for angle in self.locate(position)]
        altitude = round(clamp(1e3 * (self.home[2] + position.z), -2e9, 2e9))
        north, east, down = (round(clamp(100 * part, -3e4, 3e4)) for part in velocity)
        course = round(100 * math.degrees(math.atan2(east, north))) % 36_000
        motion = round(math.hypot(north, east)), north, east, down, course
        return mav.MAVLink_hil_gps_message(
            now, mav.GPS_FIX_TYPE_3D_FIX, *place, altitude, *self._accuracy_cm, *motion, _SATELLITES
        )

    def send_battery(self, station: Station, voltage: float, current: float) -> None:
        """Report as a smart battery does. PX4 takes that only from a part of its own system."""
        battery = self.scenario.vehicle.battery or self.scenario.plant.vehicle.battery
        assert battery
        assert station.channel
        cell = (voltage + battery.internal_resistance * current) / battery.cells
        charge = float(np.interp(cell, CELL_VOLTAGES, np.linspace(0, 1, len(CELL_VOLTAGES))))
        last = charge if self._charge is None else self._charge
        self._charge = last + _CHARGE_GAIN * (charge - last)
        cells = min(battery.cells, 10)
        voltages = [round(clamp(1e3 * voltage / cells, 0, 6e4))] * cells + [_UNKNOWN] * (10 - cells)
        load = round(clamp(100 * current, 0, 3e4)), -1, -1, round(100 * self._charge)
        kind = mav.MAV_BATTERY_FUNCTION_ALL, mav.MAV_BATTERY_TYPE_LIPO
        message = mav.MAVLink_battery_status_message(0, *kind, 25, voltages, *load)
        station.channel.send(message, system=station.system)
        # SITL cannot arm without this circuit breaker, which also turns off its battery failsafe.
        if station.is_armed != self._checks_battery:
            self._checks_battery = station.is_armed
            value = integer_as_float(0 if station.is_armed else _SUPPLY_BREAKER)
            setting = b"CBRK_SUPPLY_CHK", value, mav.MAV_PARAM_TYPE_INT32
            station.send(mav.MAVLink_param_set_message(station.system, 1, *setting))

    def locate(self, position: Vec3) -> tuple[float, float]:
        east, north, _ = position - self.start
        latitude, longitude = to_latitude_longitude(self.home, east, north)
        return clamp(latitude, -90, 90), longitude

    def set_mode(self, station: Station, task: Task) -> Steps:
        mode = self.modes[task][0]
        parts = mav.MAV_MODE_FLAG_CUSTOM_MODE_ENABLED, mode >> 16 & 255, mode >> 24
        purpose = f"enter its {self.mode_names[mode]} mode"
        yield from station.command(purpose, mav.MAV_CMD_DO_SET_MODE, *parts)

    def take_off(self, station: Station, height: float) -> Steps:
        altitude = station.latest["GLOBAL_POSITION_INT"].alt / 1e3 + height
        yield from station.command("take off", mav.MAV_CMD_NAV_TAKEOFF, *[math.nan] * 6, altitude)
