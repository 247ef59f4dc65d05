"""ArduPilot's JSON simulator interface, over UDP, and ArduCopter's flight modes."""

import contextlib
import math
import socket
import struct
import time
from collections.abc import Mapping
from pathlib import Path
from typing import ClassVar

import orjson

from rotorloop.bus.messages import Sensors
from rotorloop.geometry.aerospace import frd, ned, ned_attitude
from rotorloop.geometry.geodetic import step_on_sphere, to_tangent_plane
from rotorloop.geometry.vector import Vec3
from rotorloop.plant.physics.rigid_body import Body, own_motion
from rotorloop.scenario.model import Scenario
from rotorloop.scenario.timeline import FaultConfig
from rotorloop.simulation.autopilots.ardupilot.parameters import RULES
from rotorloop.simulation.autopilots.firmware import Firmware, Restarted, Task
from rotorloop.simulation.autopilots.mavlink import LOOPBACK, MavlinkChannel, mav
from rotorloop.simulation.autopilots.station import Station, Steps

SIMULATOR_PORT = 9002  # each of these is that of instance 0
TELEMETRY_PORT = 5762  # its second serial port; the first is for the user's ground station
_PORT_STEP = 10  # from one instance to the next
_GROUND_STATION = f"udpclient:{LOOPBACK}:14550"

_SERVOS = struct.Struct("<HHI4H")  # magic, frame rate, frame count, and the first four outputs
_PACKET_SIZES = {18458: 40, 29569: 72}  # by magic: 16 or 32 outputs
_PWM_STOP, _PWM_RANGE = 1000, 1000  # us
_CLOCK_BIAS = 1e-9  # s a step; ArduPilot rounds each step down to a whole microsecond
_OWN_SENSORS = {"gnss": "SIM_GPS", "barometer": "SIM_BARO", "magnetometer": "SIM_MAG"}
_SAME_HOME = 1.0  # m


class ArduPilot(Firmware):
    """The link to a SITL build of ArduCopter."""

    name = "ArduPilot"
    log_pattern = "logs/*.BIN"
    connect_advice = f"start arducopter with --model JSON:{LOOPBACK} --serial0 {_GROUND_STATION}"
    rate, rate_range = 800, (800, 8000)  # it arms only with a gyro at 1.8 times its 400 Hz
    lists_home, turns_at_waypoints = True, False
    parameters = RULES
    mode_names: ClassVar = {
        number: entry.name.removeprefix("COPTER_MODE_")
        for number, entry in mav.enums["COPTER_MODE"].items()
    }
    modes: ClassVar = {
        "hold": (mav.COPTER_MODE_GUIDED,),
        "take-off": (mav.COPTER_MODE_GUIDED,),
        "stream": (mav.COPTER_MODE_GUIDED,),
        "mission": (mav.COPTER_MODE_AUTO,),
        "land": (mav.COPTER_MODE_LAND,),
    }

    def __init__(self, scenario: Scenario, instance: int, resources: contextlib.ExitStack) -> None:
        super().__init__(scenario, instance, resources)
        self._socket = self._new_socket(socket.SOCK_DGRAM)
        self._socket.bind((LOOPBACK, SIMULATOR_PORT + _PORT_STEP * instance))
        self._peer = LOOPBACK, 0
        self._frame = -1  # the count of the last servo packet
        self._state = b""  # the last one sent
        self._imu: dict[str, list[float]] = {}  # it needs one at every step
        self._dropped = 0

    @staticmethod
    def fault_problem(fault: FaultConfig) -> str | None:
        if (sensor := getattr(fault, "sensor", "")) not in _OWN_SENSORS:
            return None
        return (
            f"ArduPilot makes its own {sensor} from the true state; its parameters "
            f"{_OWN_SENSORS[sensor]}* can spoil that"
        )

    def check_ports(self) -> None:
        self._probe(socket.SOCK_STREAM, TELEMETRY_PORT + _PORT_STEP * self.instance)

    @property
    def dropped(self) -> int:
        return self._dropped

    def command_line(self, program: Path, folder: Path, values: Mapping[str, float]) -> list[str]:
        lines = [f"{name} {value:.10g}\n" for name, value in values.items()]
        (folder / "defaults.parm").write_text("".join(lines))
        return [
            *(str(program), "--model", f"JSON:{LOOPBACK}", "--instance", str(self.instance)),
            *("--home", "{:.8f},{:.8f},{:.2f},0".format(*self.home), "--defaults", "defaults.parm"),
            *("--serial0", "tcp:0" if self.scenario.mission.autostart else _GROUND_STATION),
        ]

    def connect(self) -> None:
        self._await_servos()

    def open_telemetry(self) -> MavlinkChannel | None:
        address = LOOPBACK, TELEMETRY_PORT + _PORT_STEP * self.instance
        try:
            connection = self.resources.enter_context(socket.create_connection(address, 1.0))
        except OSError:
            return None
        return MavlinkChannel(connection, mav.MAV_COMP_ID_MISSIONPLANNER)

    def step(self, sensors: Sensors, body: Body) -> None:
        self.steps += 1
        if (imu := sensors.imu).present:
            self._imu = {"gyro": [*frd(imu.gyro)], "accel_body": [*frd(imu.accelerometer)]}
        position, velocity = own_motion(body)
        state = {
            "timestamp": self.steps * (1 / self.scenario.controller.rate + _CLOCK_BIAS),
            "imu": self._imu,
            "position": [*ned(position - self.start)],
            "velocity": [*ned(velocity)],
            "quaternion": [*ned_attitude(body.attitude)],
            "no_time_sync": 1,
        }
        self._state = b"\n%b\n" % orjson.dumps(state)  # its parser allows no spaces
        self._socket.sendto(self._state, self._peer)
        self._await_servos()

    def _await_servos(self) -> None:
        since = time.monotonic()
        while True:
            if not self._wait_for(self._socket, since):
                continue
            packet, sender = self._socket.recvfrom(2048)
            if _PACKET_SIZES.get(int.from_bytes(packet[:2], "little")) != len(packet):
                self._dropped += 1
                continue
            _, _, frame, *widths = _SERVOS.unpack_from(packet)
            if frame < self._frame:
                raise Restarted
            if self._state and sender != self._peer:
                self._dropped += 1
            elif frame == self._frame:  # it has waited for a second, and asks again
                self._socket.sendto(self._state, sender)
            else:
                break
        self._frame, self._peer = frame, sender
        self.motors = [max(width - _PWM_STOP, 0) / _PWM_RANGE for width in widths]

    def send_battery(self, station: Station, voltage: float, current: float) -> None:
        """Set the voltage of ArduPilot's own battery, since its JSON interface takes none."""
        name, kind = b"SIM_BATT_VOLTAGE", mav.MAV_PARAM_TYPE_REAL32
        station.send(mav.MAVLink_param_set_message(station.system, 1, name, voltage, kind))

    def locate(self, position: Vec3) -> tuple[float, float]:
        """Return the place on a spherical Earth, on which ArduPilot makes its own GNSS."""
        east, north, _ = position - self.start
        return step_on_sphere(self.home[0], self.home[1], east, north)

    def confirm_home(self, station: Station) -> None:
        """Take the home that it reports: one that the user started has its own `--home`."""
        place = station.latest["GLOBAL_POSITION_INT"]
        reported = place.lat / 1e7, place.lon / 1e7
        if math.hypot(*to_tangent_plane(self.home, *reported)) > _SAME_HOME:
            self.home = *reported, place.alt / 1e3

    def set_mode(self, station: Station, task: Task) -> Steps:
        mode = self.modes[task][0]
        purpose = f"enter its {self.mode_names[mode]} mode"
        if task == "mission":  # in AUTO alone, it would wait for the pilot's throttle
            yield from station.command(purpose, mav.MAV_CMD_MISSION_START)
        else:
            custom = mav.MAV_MODE_FLAG_CUSTOM_MODE_ENABLED
            yield from station.command(purpose, mav.MAV_CMD_DO_SET_MODE, custom, mode)

    def take_off(self, station: Station, height: float) -> Steps:
        yield from station.command("take off", mav.MAV_CMD_NAV_TAKEOFF, *[0.0] * 6, height)
