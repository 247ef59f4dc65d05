"""What both stand-ins share: MAVLink, the flight modes, and the ways to misbehave.

The environment's STANDIN holds a JSON object: `journal`, a file in which it notes what it is
given; `quirk`, its misbehaviour; and `port_shift`, which is added to all its ports.
"""

import collections
import json
import math
import os
import re
import signal
import struct
import sys
from pathlib import Path

from pymavlink.dialects.v20 import common as mav

from standins.control import POSITION_GAINS, Cascade, clip

LOOPBACK = "127.0.0.1"
OPTIONS = json.loads(os.environ["STANDIN"])
QUIRK, PORT_SHIFT = OPTIONS["quirk"], OPTIONS["port_shift"]
REASON = "Preflight Fail: the left propeller is missing, and so is the right one"

_QUIRK_TIME = 1.0  # s after arming
_ACCEPTANCE = 0.3  # m
_CRUISE_SPEED, _LANDING_SPEED = 4.0, 1.0  # m/s
_ZERO = 0.0, 0.0, 0.0
_INTEGERS = re.compile(r"SYS_|SDLOG_|PWM_|SIM_BAT_|COM_|CA_(AIR|ROTOR_)|FRAME_|SERVO|BATT_MONITOR")
_UNKNOWN, _READ_ONLY = "NO_SUCH", "READ_ONLY"  # the starts of such parameters' names


def note(**entries):
    with Path(OPTIONS["journal"]).open("a") as file:
        print(json.dumps(entries), file=file)


def hang():
    while True:
        signal.pause()


class Copter:
    """A subclass adds the simulator link, the mixer and the names of modes and parameters."""

    def __init__(self, system, parameters):
        note(pid=os.getpid(), folder=str(Path.cwd()), parameters=parameters)
        if QUIRK == "never connects":
            hang()
        self.parameters = collections.defaultdict(float, parameters)
        self.t, self.position, self.velocity, self.rates = 0.0, _ZERO, _ZERO, _ZERO
        self.attitude = 1.0, 0.0, 0.0, 0.0
        self.home = None  # latitude, longitude and altitude
        self.problem = REASON if QUIRK == "never ready" else None
        self.mode, self.task = "start", "idle"
        self.armed_at, self.is_critical = None, False
        self.items, self.item_count, self.current = [], 0, 0
        self.link = mav.MAVLink(self, system, 1)
        self.link.robust_parsing = True
        self.outbox = b""
        self._goal, self._feedforward, self._yaw = _ZERO, (_ZERO, _ZERO), 0.0
        self._speed, self._since, self._streamed_at = _CRUISE_SPEED, None, -math.inf
        self._periods, self._due = {"HEARTBEAT": 1.0, "VFR_HUD": 0.1}, {}
        self._has_misbehaved = False

    def write(self, packet):
        self.outbox += packet

    def say(self, text, severity=mav.MAV_SEVERITY_INFO):
        for number, start in enumerate(range(0, len(text) + 1, 50)):
            self.link.statustext_send(severity, text[start : start + 50].encode(), 1, number)

    def serve(self, data):
        """Take in a ground station's bytes, and return those for it."""
        for message in (data and self.link.parse_buffer(data)) or ():
            if getattr(message, "target_system", 0) in (0, self.link.srcSystem):
                getattr(self, f"on_{message.get_type().lower()}", lambda _: None)(message)
        for name, period in self._periods.items():
            if self.t >= self._due.get(name, 0) and self.home:
                self._due[name] = self.t + period - 1e-6
                self._report(name)
        sent, self.outbox = self.outbox, b""
        if QUIRK == "falls silent" and self._has_misbehaved:
            return b""
        return sent + b"\xfd\xff\x00junk" if sent and self.babbles() else sent

    def babbles(self):
        return QUIRK == "malformed packets" and self.armed_at

    def _report(self, name):
        link, now, armed = self.link, round(1e3 * self.t), self.armed_at is not None
        if name == "HEARTBEAT":
            state = mav.MAV_STATE_CRITICAL if self.is_critical else mav.MAV_STATE_STANDBY + armed
            link.heartbeat_send(2, self.AUTOPILOT, 1 + 128 * armed, self.MODES[self.mode], state)
        elif name == "SYS_STATUS":
            checks = mav.MAV_SYS_STATUS_PREARM_CHECK
            link.sys_status_send(checks, checks, 0 if self.problem else checks, *[0] * 10)
        elif name == "GLOBAL_POSITION_INT":  # only ever read on the ground
            place = round(1e7 * self.home[0]), round(1e7 * self.home[1]), round(1e3 * self.home[2])
            link.global_position_int_send(now, *place, *[0] * 5)
        elif name == "LOCAL_POSITION_NED":
            link.local_position_ned_send(now, *self.position, *self.velocity)
        elif name == "ATTITUDE_QUATERNION":
            link.attitude_quaternion_send(now, *self.attitude, *self.rates)
        elif name == "MISSION_CURRENT":
            link.mission_current_send(self.current)
        elif name == "AUTOPILOT_VERSION":
            link.autopilot_version_send(0, 0x010203FF, 0, 0, 0, *[[0] * 8] * 3, 0, 0, 0)
        elif name == "VFR_HUD":
            link.vfr_hud_send(*[0] * 6)

    def on_param_request_read(self, message):
        name = message.param_id
        if name.startswith(_UNKNOWN):
            return
        value = 7 if name.startswith(_READ_ONLY) else self.parameters[name]
        kind = mav.MAV_PARAM_TYPE_INT32 if _INTEGERS.match(name) else mav.MAV_PARAM_TYPE_REAL32
        if kind == mav.MAV_PARAM_TYPE_INT32 and self.SENDS_BYTES:
            (value,) = struct.unpack("<f", struct.pack("<i", int(value)))
        self.link.param_value_send(name.encode(), value, kind, 1000, 65535)

    def on_param_set(self, message):
        name, value = message.param_id, message.param_value
        if _INTEGERS.match(name) and self.SENDS_BYTES:
            (value,) = struct.unpack("<i", struct.pack("<f", value))
        self.parameters[name] = value
        note(set=[name, value, self.t])
        self.on_param_request_read(message)

    def on_mission_count(self, message):
        self.items, self.item_count = [], message.count
        self.link.mission_request_int_send(255, message.get_srcComponent(), 0)

    def on_mission_item_int(self, item):
        self.items[item.seq :] = [item]
        note(item=item.to_dict())
        station = 255, item.get_srcComponent()
        if QUIRK == "refuses the mission" and item.seq == 1:
            self.link.mission_ack_send(*station, mav.MAV_MISSION_UNSUPPORTED)
        elif len(self.items) < self.item_count:
            self.link.mission_request_int_send(*station, len(self.items))
        else:
            self.link.mission_ack_send(*station, mav.MAV_MISSION_ACCEPTED)

    def on_set_position_target_local_ned(self, m):
        assert (m.coordinate_frame, m.type_mask) == (mav.MAV_FRAME_LOCAL_NED, 0)
        self._streamed_at = self.t
        if self.mode == "stream":
            self.task, self._goal, self._yaw = "go", (m.x, m.y, m.z), m.yaw
            self._feedforward = (m.vx, m.vy, m.vz), (m.afx, m.afy, m.afz)

    def on_command_long(self, message):
        accepted = self._obey(message.command, message)
        result = mav.MAV_RESULT_FAILED if accepted is False else mav.MAV_RESULT_ACCEPTED
        self.link.command_ack_send(message.command, result, 0, 0, 255, message.get_srcComponent())

    def _obey(self, command, m):
        """Return False to refuse."""
        if command == mav.MAV_CMD_REQUEST_MESSAGE:
            self._report(mav.mavlink_map[int(m.param1)].msgname)
        elif command == mav.MAV_CMD_SET_MESSAGE_INTERVAL:
            name = mav.mavlink_map[int(m.param1)].msgname
            self._periods[name] = m.param2 / 1e6 if m.param2 > 0 else math.inf
        elif command == mav.MAV_CMD_RUN_PREARM_CHECKS and self.problem:
            self.say(self.problem, mav.MAV_SEVERITY_CRITICAL)
        elif command == mav.MAV_CMD_COMPONENT_ARM_DISARM:
            return self._arm() if m.param1 else self._disarm(forced=m.param2 == 21196)
        elif command == mav.MAV_CMD_DO_SET_MODE:
            mode = {number: name for name, number in self.MODES.items()}[self.mode_number(m)]
            if mode == "stream" and self.NEEDS_STREAM and self.t - self._streamed_at > 0.5:
                return False
            self.enter(mode)
        elif command == mav.MAV_CMD_MISSION_START:
            self.enter("mission")
            self.task = "mission"
        elif command == mav.MAV_CMD_NAV_TAKEOFF and self.armed_at:
            self.take_off(m.param7)
        else:
            return False
        return True

    def _arm(self):
        if QUIRK == "refuses to arm":
            self.say(REASON, mav.MAV_SEVERITY_CRITICAL)
            return False
        self.armed_at, self._cascade, self.mixer = self.t, Cascade(), self.build_mixer()
        self._yaw = 2 * math.atan2(self.attitude[3], self.attitude[0])
        self.say("Armed")
        note(armed=self.t)
        return True

    def _disarm(self, forced=True):
        if forced or self.task == "idle":
            self.armed_at, self.task = None, "idle"
            self._report("HEARTBEAT")
        return self.armed_at is None

    def enter(self, mode):
        self.mode, self._since, self._feedforward = mode, None, (_ZERO, _ZERO)
        if self.task != "idle":
            self.task, self._goal = "land" if mode == "land" else "go", self.position
        self._report("HEARTBEAT")

    def climb(self, height):
        height = 0.6 if QUIRK == "stalls in the take-off" else height
        self.task, self._goal = "go", (*self.position[:2], -height)

    def _misbehave(self):
        self._has_misbehaved = True
        if QUIRK == "hangs":
            note(hangs=True)
            hang()
        elif QUIRK == "dies":
            print("\x1b[31mout of memory\x1b[0m", flush=True)
            sys.exit(7)
        elif QUIRK == "restarts":
            self.restart()
        elif QUIRK == "disarms":
            self._disarm()
        elif QUIRK in ("lands by itself", "declares a failsafe"):
            self.is_critical = QUIRK == "declares a failsafe"
            self.enter(self.mode if self.is_critical else "land")
            self.task = "land"
            self.say("Compass lost", mav.MAV_SEVERITY_CRITICAL)

    def _follow_mission(self):
        item = self.items[self.current]
        is_waypoint = item.command == mav.MAV_CMD_NAV_WAYPOINT
        if item.command == mav.MAV_CMD_DO_CHANGE_SPEED:
            self._speed = min(item.param2, _CRUISE_SPEED)
        elif item.command == mav.MAV_CMD_CONDITION_YAW:
            self._yaw = math.radians(item.param1)
        elif not (is_waypoint and self._skips(item)):
            assert item.frame == mav.MAV_FRAME_GLOBAL_RELATIVE_ALT
            if item.command == mav.MAV_CMD_NAV_LAND:
                self.task = "land"
                if not QUIRK.startswith("skips"):
                    self._goal = *self.to_local(item.x / 1e7, item.y / 1e7), 0.0
                return
            self._goal = *self.to_local(item.x / 1e7, item.y / 1e7), -item.z
            if self.READS_YAW and math.isfinite(item.param4):
                self._yaw = math.radians(item.param4)
            if math.dist(self.position, self._goal) > _ACCEPTANCE or QUIRK == "stalls":
                return
            self._since = self._since or self.t
            if self.t - self._since < item.param1:
                return
        self.current, self._since = self.current + 1, None
        self._report("MISSION_CURRENT")

    def _skips(self, item):
        """With the quirk "skips 2 3", it leaves out its second and third waypoints."""
        flown = self.items[self.FIRST_ITEM : item.seq + 1]
        number = sum(other.command == mav.MAV_CMD_NAV_WAYPOINT for other in flown)
        return QUIRK.startswith("skips") and str(number) in QUIRK.split()

    def control(self, dt):
        """Return the thrust of each motor from 0 to 1, or None with the motors stopped."""
        if QUIRK == "is flown by its user" and self.t > 6 and not self._has_misbehaved:
            self._arm()
            self.enter("hold" if "hold" in self.MODES else "stream")
            self.climb(3.0)
            self._has_misbehaved = True
        if self.armed_at and self.t - self.armed_at > _QUIRK_TIME and not self._has_misbehaved:
            self._misbehave()
        if self.task == "mission":
            self._follow_mission()
        if self.task == "idle" or QUIRK == "never lifts off":
            return [0.0] * 4 if self.armed_at else None
        errors = zip(POSITION_GAINS, self._goal, self.position, strict=True)
        velocity = [gain * (goal - place) for gain, goal, place in errors]
        scale = self._speed / max(math.hypot(*velocity[:2]), self._speed)
        ahead, acceleration = self._feedforward
        velocity = [scale * v + more for v, more in zip(velocity, ahead, strict=True)]
        velocity[2] = clip(velocity[2], -2.5, 1.5)
        if self.task == "land":
            velocity[2] = 0.0 if QUIRK == "never lands" else _LANDING_SPEED
            if abs(self.velocity[2]) > 0.1 or self.position[2] < -0.3 or not self._since:
                self._since = self.t
            elif self.t - self._since > 0.3:
                self._disarm()
                return None
        demand = self._cascade.step(self, velocity, acceleration, self._yaw, *self.tuning(), dt)
        if QUIRK == "non-finite outputs" and self._has_misbehaved:
            return [math.nan] * 4
        return [sum(a * b for a, b in zip(row, demand, strict=True)) for row in self.mixer]
