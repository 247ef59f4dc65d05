"""Stands in for ArduCopter: JSON and servo packets over UDP, and MAVLink on a TCP port."""

import argparse
import contextlib
import json
import math
import os
import socket
import struct
from pathlib import Path
from typing import ClassVar

from standins.control import command_for
from standins.copter import LOOPBACK, PORT_SHIFT, QUIRK, Copter, mav, note

_METRES = 111_318.845  # in a degree of latitude
# By FRAME_TYPE, each motor's angle clockwise from the nose, and its part in a clockwise torque.
_FRAMES = {
    0: ((90, 1), (-90, 1), (0, -1), (180, -1)),
    1: ((45, 1), (-135, 1), (-45, -1), (135, -1)),
    3: ((45, -1), (-135, -1), (-45, 1), (135, 1)),
    6: ((90, -1), (-90, -1), (0, 1), (180, 1)),
}


class ArduCopter(Copter):
    AUTOPILOT, FIRST_ITEM = mav.MAV_AUTOPILOT_ARDUPILOTMEGA, 1  # its item 0 is home
    SENDS_BYTES = NEEDS_STREAM = READS_YAW = False
    MODES: ClassVar = {"start": 0, "mission": 3, "stream": 4, "land": 9}
    _frame = 0

    def mode_number(self, command):
        return int(command.param2)

    def enter(self, mode):
        super().enter(mode)
        self.current = self.current or self.FIRST_ITEM * (mode == "mission")

    def take_off(self, height):
        assert self.mode == "stream"
        self.climb(height)

    def to_local(self, latitude, longitude):
        east = math.remainder(longitude - self.home[1], 360) * math.cos(math.radians(latitude))
        return _METRES * (latitude - self.home[0]), _METRES * east

    def tuning(self):
        p = self.parameters
        return p["MOT_THST_HOVER"], [
            (p[f"ATC_ANG_{axis}_P"], p[f"ATC_RAT_{axis}_P"], p[f"ATC_RAT_{axis}_I"])
            for axis in ("RLL", "PIT", "YAW")
        ]

    def build_mixer(self):
        assert self.parameters["FRAME_CLASS"] == 1
        motors = [(math.radians(a), yaw) for a, yaw in _FRAMES[self.parameters["FRAME_TYPE"]]]
        scale = 0.5 / max(math.sin(angle) for angle, _ in motors)
        rows = [(1, -scale * math.sin(a), scale * math.cos(a), yaw / 2) for a, yaw in motors]
        return [rows[int(self.parameters[f"SERVO{i}_FUNCTION"]) - 33] for i in (1, 2, 3, 4)]

    def restart(self):
        self._frame = -1

    def _widths(self, thrusts):
        if not thrusts:
            return [1000] * 4
        p = self.parameters
        low, high = p["MOT_SPIN_MIN"], p["MOT_SPIN_MAX"]
        spins = [low + (high - low) * command_for(x, p["MOT_THST_EXPO"]) for x in thrusts]
        return [round(p["MOT_PWM_MIN"] + (p["MOT_PWM_MAX"] - p["MOT_PWM_MIN"]) * x) for x in spins]

    def _take_state(self, line):
        """Return the time since the last state. The real parser needs this very layout."""
        assert line[:1] == line[-1:] == b"\n"
        assert b" " not in line
        state = json.loads(line)
        if not self.t:
            assert math.dist(state["imu"]["accel_body"], (0, 0, -9.81)) < 1
            assert math.hypot(*state["position"]) < 0.1
        dt, self.t = state["timestamp"] - self.t, state["timestamp"]
        self.position, self.velocity = state["position"], state["velocity"]
        self.attitude, self.rates = state["quaternion"], state["imu"]["gyro"]
        return dt

    def run(self, instance):
        port = 10 * instance + PORT_SHIFT
        server, station = socket.create_server((LOOPBACK, 5762 + port)), None
        server.setblocking(False)
        simulator = socket.socket(type=socket.SOCK_DGRAM)
        simulator.bind((LOOPBACK, 0))
        simulator.connect((LOOPBACK, 9002 + port))
        magic, outputs = (29569, 32) if QUIRK == "has 32 outputs" else (18458, 16)
        servos, thrusts = struct.Struct(f"<HHI4H{2 * (outputs - 4)}x"), None
        while True:
            packet = servos.pack(magic, 1200, self._frame, *self._widths(thrusts))
            if self.babbles():
                simulator.send(packet[:-1] if self._frame % 2 else b"\0" + packet[1:])
            simulator.send(packet)
            line = simulator.recv(2048)
            if QUIRK == "asks twice" and self._frame % 10 == 0:
                simulator.send(packet)
                assert simulator.recv(2048) == line
            thrusts = self.control(self._take_state(line))
            self._frame += 1
            if self._frame % 4:
                continue
            data = b""
            with contextlib.suppress(BlockingIOError):
                if not station:
                    station = server.accept()[0]
                    station.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
                    station.sendall(b"\n\nInit ArduCopter\n\nFree RAM: 524288\n")
                data = station.recv(65536, socket.MSG_DONTWAIT)
            if station and (sent := self.serve(data)):
                station.sendall(sent)


def main():
    parser = argparse.ArgumentParser()
    parser.add_argument("--model", choices=[f"JSON:{LOOPBACK}"], required=True)
    parser.add_argument("--instance", type=int, default=0)
    parser.add_argument("--home", default="-35.363261,149.165230,584,353")
    parser.add_argument("--defaults", type=Path)
    parser.add_argument("--serial0")  # it opens no such port
    arguments = parser.parse_args()
    lines = arguments.defaults.read_text().splitlines() if arguments.defaults else ()
    parameters = {name: float(value) for name, value in map(str.split, lines)}
    if parameters.get("LOG_BACKEND_TYPE"):
        Path("logs").mkdir()
        Path("logs/00000001.BIN").write_text(f"the log of {os.getpid()}")
    copter = ArduCopter(1, parameters)
    copter.home = [float(part) for part in arguments.home.split(",")][:3]
    note(home=copter.home)
    copter.run(arguments.instance)


if __name__ == "__main__":
    main()
