"""The time before tick 0, in which an autopilot starts, takes its parameters and aligns."""

import struct
from collections.abc import Callable

from rotorloop.bus.messages import Command
from rotorloop.plant.build import set_wind
from rotorloop.plant.stepper import Stepper
from rotorloop.scenario.model import Scenario
from rotorloop.simulation.autopilots.lockstep import Lockstep
from rotorloop.simulation.autopilots.mavlink import mav
from rotorloop.simulation.autopilots.station import AutopilotRefused, Station, Steps

_START_TIME = 60.0  # s of its own time, until its first heartbeat
_READY_TIME = 120.0  # s, until it could arm
_STEADY_TIME = 2.0  # s for which it must stay ready
_ASK_PERIOD = 5.0  # s between requests for the reasons why it cannot arm
# The messages that are read, with their rates in Hz.
_STREAMS = {
    "SYS_STATUS": 2,
    "GLOBAL_POSITION_INT": 2,
    "LOCAL_POSITION_NED": 25,
    "ATTITUDE_QUATERNION": 25,
}
_NO_STREAMS = (
    "TIMESYNC",
    "MISSION_CURRENT",
    "HEARTBEAT",
    "COMMAND_ACK",
    "PARAM_VALUE",
    "STATUSTEXT",
    "AUTOPILOT_VERSION",
    "EVENT",
)


def run_at_rest(lockstep: Lockstep, scenario: Scenario, steps: Steps) -> None:
    """Run `steps` to their end, while the autopilot senses the vehicle at rest in calm air.

    This is a plant of its own, so the flight's plant and its log begin at tick 0, and can be
    replayed. Its sensors keep the biases with which the flight begins.
    """
    stepper = Stepper(scenario.model_copy(update={"duration": None, "faults": ()}))
    plant, sensors, idle = stepper.plant, stepper.sensors, Command()
    set_wind(plant.air, (0.0, 0.0, 0.0))
    plant.air.turbulence = plant.air.gust_count = 0
    for device in plant.suite.devices:
        for channel in device.channels:
            channel.drifts = False
    while not lockstep.context.stop_reason:
        stepper.sense()
        if lockstep.step(sensors, plant.body):
            lockstep.context.housekeeping()
            if next(steps, True):
                return
        stepper.override(idle)
        stepper.advance()


def greet(station: Station) -> Steps:
    """Wait for the autopilot's heartbeat, and ask for its version and for what is read."""
    if not (yield from station.wait(lambda: station.system, _START_TIME)):
        raise AutopilotRefused(f"sent no MAVLink heartbeat in its first {_START_TIME:g} s")
    yield from station.sleep(1.0)  # to see what it sends unasked
    yield from _stop_other_streams(station)
    for name, rate in _STREAMS.items():
        yield from station.command(
            f"send {name}", mav.MAV_CMD_SET_MESSAGE_INTERVAL, _id(name), 1e6 / rate
        )
    # PX4 refuses this, since it sends that message whenever it changes.
    station.send_command(mav.MAV_CMD_SET_MESSAGE_INTERVAL, _id("MISSION_CURRENT"), 1e5)
    station.send_command(mav.MAV_CMD_REQUEST_MESSAGE, _id("AUTOPILOT_VERSION"))


def await_ready(station: Station, ask_why: Callable[[], None]) -> Steps:
    """Wait until the autopilot knows its position, and has passed its checks for a while."""
    end = station.t + _READY_TIME
    while station.t < end:
        if not (yield from station.wait(lambda: _is_ready(station), _ASK_PERIOD)):
            ask_why()
        elif not (yield from station.wait(lambda: not _is_ready(station), _STEADY_TIME)):
            yield from _stop_other_streams(station)
            station.forget_warnings()
            return
    reasons = station.recent_warnings() or ": it has no estimate of its position"
    raise AutopilotRefused(f"was not ready to arm after {_READY_TIME:g} s{reasons}")


def version_of(station: Station) -> str:
    if not (message := station.latest.get("AUTOPILOT_VERSION")):
        return "of an unknown version"
    _, patch, minor, major = struct.pack("<I", message.flight_sw_version)
    commit = bytes(message.flight_custom_version)  # as text from ArduPilot, and a number from PX4
    digits = commit.rstrip(b"\0").decode() if commit.isalnum() else commit[::-1].hex()[:8]
    return f"{major}.{minor}.{patch}" + (f" ({digits})" if any(commit) else "")


def _is_ready(station: Station) -> bool:
    status, latest = station.latest.get("SYS_STATUS"), station.latest
    place = latest.get("GLOBAL_POSITION_INT")
    knows_position = place and (place.lat or place.lon) and "LOCAL_POSITION_NED" in latest
    checks = mav.MAV_SYS_STATUS_PREARM_CHECK
    return bool(knows_position and status and status.onboard_control_sensors_health & checks)


def _stop_other_streams(station: Station) -> Steps:
    """Stop the messages that are not read. They cost time, and crowd a slow link."""
    for name in sorted(station.latest.keys() - {*_STREAMS, *_NO_STREAMS}):
        del station.latest[name]
        station.send_command(mav.MAV_CMD_SET_MESSAGE_INTERVAL, _id(name), -1)
        yield


def _id(name: str) -> int:
    return int(getattr(mav, f"MAVLINK_MSG_ID_{name}"))
