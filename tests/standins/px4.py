"""Stands in for PX4: MAVLink over TCP to the simulator, and an estimator for exact sensors."""

import argparse
import contextlib
import math
import os
import socket
from pathlib import Path
from typing import ClassVar

import numpy as np
from pymavlink.mavextra import get_mag_field_ef

from standins.control import GRAVITY, command_for
from standins.copter import LOOPBACK, PORT_SHIFT, Copter, hang, mav, note

_EARTH_RADIUS = 6_371_000.0  # m
_SILENT_STEPS = 10  # before its controllers start
_CORRECTION = 0.1  # of the estimate's error, at each reading


def rotate(quaternion, vector):
    (w, x, y, z), (a, b, c) = quaternion, vector
    u, v, t = 2 * (y * c - z * b), 2 * (z * a - x * c), 2 * (x * b - y * a)
    return a + w * u + y * t - z * v, b + w * v + z * u - x * t, c + w * t + x * v - y * u


def turn(quaternion, angles):
    (w, x, y, z), (a, b, c) = quaternion, (angle / 2 for angle in angles)
    turned = (
        w - x * a - y * b - z * c,
        x + w * a + y * c - z * b,
        y + w * b + z * a - x * c,
        z + w * c + x * b - y * a,
    )
    size = math.hypot(*turned)
    return tuple(part / size for part in turned)


def mix(old, new, share):
    return [a + share * (b - a) for a, b in zip(old, new, strict=True)]


class Px4(Copter):
    AUTOPILOT, FIRST_ITEM = mav.MAV_AUTOPILOT_PX4, 0
    SENDS_BYTES = NEEDS_STREAM = READS_YAW = True
    MODES: ClassVar = {
        "start": 0x00010000,
        "take-off": 0x02040000,
        "hold": 0x03040000,
        "mission": 0x04040000,
        "land": 0x06040000,
        "stream": 0x00060000,
    }
    _fix = _field = _altitude = None

    def mode_number(self, command):
        return int(command.param2) << 16 | int(command.param3) << 24

    def enter(self, mode):
        super().enter(mode)
        self.task = "mission" if mode == "mission" else self.task

    def take_off(self, altitude):
        self.enter("take-off")
        self.climb(altitude - self.home[2])

    def to_local(self, latitude, longitude):
        north, east = latitude - self.home[0], math.remainder(longitude - self.home[1], 360)
        east *= math.cos(math.radians(latitude))
        return _EARTH_RADIUS * math.radians(north), _EARTH_RADIUS * math.radians(east)

    def tuning(self):
        p = self.parameters
        return p["MPC_THR_HOVER"], [
            (p[f"MC_{axis}_P"], p[f"MC_{axis}RATE_P"], p[f"MC_{axis}RATE_I"])
            for axis in ("ROLL", "PITCH", "YAW")
        ]

    def build_mixer(self):
        """Invert the rotors' effectiveness, and scale the columns as PX4's allocator does."""
        rows = []
        for i in range(4):
            hub, axis = (
                np.array([self.parameters[f"CA_ROTOR{i}_{kind}{part}"] for part in "XYZ"])
                for kind in "PA"
            )
            rows.append(
                [-axis[2], *np.cross(hub, axis) - self.parameters[f"CA_ROTOR{i}_KM"] * axis]
            )
        mixer = np.linalg.inv(np.transpose(rows))
        tilt = np.linalg.norm(mixer[:, 1:3], axis=0).max() / math.sqrt(2)
        mixer /= mixer[:, 0].mean(), tilt, tilt, mixer[:, 3].max()
        return [
            mixer[int(self.parameters[f"PWM_MAIN_FUNC{i}"]) - 101].tolist() for i in (1, 2, 3, 4)
        ]

    def on_battery_status(self, message):
        if message.get_srcSystem() == self.link.srcSystem:
            volts = sum(cell for cell in message.voltages if cell != 65535) / 1e3
            note(battery=[self.t, volts, message.current_battery / 100, message.battery_remaining])

    def take_fix(self, fix):
        self._fix = fix
        if self.home:
            place = *self.to_local(fix.lat / 1e7, fix.lon / 1e7), self.position[2]
            self.position = mix(self.position, place, _CORRECTION)
            self.velocity = mix(self.velocity, (fix.vn / 100, fix.ve / 100, fix.vd / 100), 0.1)

    def take_readings(self, m):
        """Integrate the IMU, and correct the height. Return the time since the last readings."""
        dt, self.t = m.time_usec / 1e6 - self.t, m.time_usec / 1e6
        if m.fields_updated & 0x01C0 == 0x01C0:
            self._field = m.xmag, m.ymag, m.zmag
        if m.fields_updated & 0x1A00 == 0x1A00:
            self._altitude = 44_330.8 * (1 - (m.abs_pressure / 1013.25) ** 0.190263)
            if self.home:
                place = *self.position[:2], self.home[2] - self._altitude
                self.position = mix(self.position, place, _CORRECTION / 5)
        if not self.home:
            if self._fix and self._field and self._altitude is not None:
                self._align(m)
            return dt
        rates, before = (m.xgyro, m.ygyro, m.zgyro), self.velocity
        self.attitude = turn(self.attitude, [dt * rate for rate in mix(self.rates, rates, 0.5)])
        north, east, down = rotate(self.attitude, (m.xacc, m.yacc, m.zacc))
        change = north, east, down + GRAVITY
        self.velocity = [v + dt * a for v, a in zip(before, change, strict=True)]
        mean = mix(before, self.velocity, 0.5)
        self.position = [x + dt * v for x, v in zip(self.position, mean, strict=True)]
        self.rates = rates
        return dt

    def _align(self, m):
        """It is level. It checks its sensors against each other, and against its map."""
        self.home = self._fix.lat / 1e7, self._fix.lon / 1e7, self._fix.alt / 1e3
        declination, inclination, gauss = get_mag_field_ef(*self.home[:2])
        x, y, z = self._field
        yaw = math.radians(declination) - math.atan2(y, x)
        self.attitude = math.cos(yaw / 2), 0.0, 0.0, math.sin(yaw / 2)
        checks = {
            "accelerometer": math.dist((m.xacc, m.yacc, m.zacc), (0, 0, -GRAVITY)) < 1,
            "field's strength": abs(math.hypot(x, y, z) - gauss) < 0.02,
            "field's dip": abs(math.degrees(math.atan2(z, math.hypot(x, y))) - inclination) < 2,
            "barometer": abs(self._altitude - self.home[2]) < 1,
            "fix": self._fix.fix_type == 3 and 0 < self._fix.eph < 300,
        }
        for name, holds in checks.items():
            self.problem = self.problem if holds else f"Preflight Fail: {name}"
        note(home=self.home)

    def restart(self):
        self.simulator.close()
        hang()

    def run(self, instance):
        port = instance + PORT_SHIFT
        telemetry = socket.socket(type=socket.SOCK_DGRAM)
        telemetry.bind((LOOPBACK, 14280 + port))
        self.simulator = socket.create_connection((LOOPBACK, 4560 + port))
        self.simulator.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        codec, steps = mav.MAVLink(None, self.link.srcSystem, 1), 0
        while data := self.simulator.recv(65536):
            for message in codec.parse_buffer(data) or ():
                if message.get_type() == "HIL_GPS":
                    self.take_fix(message)
                elif message.fields_updated & 0x3F == 0x3F:
                    thrusts = self.control(self.take_readings(message))
                    self._talk(telemetry, (LOOPBACK, 14030 + port))
                    if (steps := steps + 1) > _SILENT_STEPS:
                        self._answer(codec, message.time_usec, thrusts)

    def _talk(self, telemetry, station):
        data = b""
        with contextlib.suppress(BlockingIOError):
            while True:
                data += telemetry.recv(65536, socket.MSG_DONTWAIT)
        if sent := self.serve(data):
            telemetry.sendto(sent, station)

    def _answer(self, codec, now, thrusts):
        controls = [command_for(x, self.parameters["THR_MDL_FAC"]) for x in thrusts or ()]
        controls += [0.0] * (16 - len(controls))
        answer = codec.hil_actuator_controls_encode(now, controls, 129 if thrusts else 1, 1)
        packet = answer.pack(codec)
        damaged = packet[:1] + b"\xff" + packet[2:40] if self.babbles() else b""
        self.simulator.sendall(damaged + packet)


def main():
    parser = argparse.ArgumentParser()
    parser.add_argument("-d", action="store_true")
    parser.add_argument("-i", type=int, default=0)
    parser.add_argument("-w", default=".")
    parser.add_argument("scripts", nargs="?")
    arguments = parser.parse_args()
    os.chdir(arguments.w)
    parameters = {"SIM_BAT_ENABLE": 1}
    if arguments.scripts:
        assert os.environ["PX4_SYS_AUTOSTART"] == "10016"
        found = (Path(folder, "px4-rc.params") for folder in os.get_exec_path())
        for line in next(filter(Path.exists, found)).read_text().splitlines():
            name, value = line.removeprefix("param set ").split(" ")
            parameters[name] = float(value)
    if parameters.get("SDLOG_MODE", -1) >= 0:
        Path("log/2024-12-24").mkdir(parents=True)
        Path("log/2024-12-24/12_00_00.ulg").write_text(f"the log of {os.getpid()}")
    Px4(arguments.i + 1, parameters).run(arguments.i)


if __name__ == "__main__":
    main()
