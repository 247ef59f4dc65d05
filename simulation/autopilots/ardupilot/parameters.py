"""ArduCopter's parameters for a vehicle, and those that its link to the plant needs."""

import itertools
import math
import re

import numpy as np

from rotorloop.geometry.aerospace import frd
from rotorloop.scenario.battery import loaded_voltage
from rotorloop.scenario.errors import InputError
from rotorloop.scenario.frame import SPINS, x_frame
from rotorloop.scenario.model import Scenario
from rotorloop.scenario.motor import drive_for
from rotorloop.simulation.autopilots.firmware import ParameterRules
from rotorloop.simulation.autopilots.tuning import Values, starting_gains, thrust_curve

# These describe a real board, its calibration or its wiring.
_HARDWARE = re.compile(
    r"(COMPASS|BARO\d?|BRD|CAN|SERIAL\d?|SERVO\d*|RC\d+|GPS\d?|NTF|OSD\d?|STAT|SYSID|SR\d|MAV\d?|LOG"
    r"|RSSI|RNGFND.|FLOW|PRX\d?|MNT\d?|CAM\d?|RELAY\d?|VTX|SCR|BATT\d|ARSPD\d?|NET|FRAME)_"
    r"|INS\d?_(ACC\d?(OFFS|SCAL|_ID|_CALTEMP)|GYR\d?(OFFS|_ID|_CALTEMP)|TCAL|USE|ENABLE|FAST|GYRO_RATE)"
    r"|AHRS_(ORIENTATION|TRIM)|BATT_(MONITOR|VOLT_|CURR_|AMP_)|MOT_PWM_|FORMAT_VERSION|SCHED_|EK3_IMU_MASK"
)
_MIXER_SCALES = 0.5, 0.5, 0.5
_QUADROTOR = 1  # as FRAME_CLASS
# By FRAME_TYPE, the hubs and the spins of its motors 1 to 4: X, H, and plus with either spin.
_X, _PLUS = x_frame(1.0), ((0.0, -1.0, 0.0), (0.0, 1.0, 0.0), (1.0, 0.0, 0.0), (-1.0, 0.0, 0.0))
_REVERSED = tuple(-spin for spin in SPINS)
_FRAME_TYPES = {1: (_X, SPINS), 3: (_X, _REVERSED), 0: (_PLUS, SPINS), 6: (_PLUS, _REVERSED)}
_FIRST_MOTOR = 33  # among the functions of an output
_MIN_SPIN, _MAX_SPIN = 0.05, 0.3  # of MOT_SPIN_MIN, which it checks before arming
_CRUISE_SPEED = 10.0  # m/s
_LAND, _VOLTAGE_ONLY = 1, 3  # as BATT_FS_LOW_ACT and BATT_MONITOR
_COMPASS_OFFSETS = 5.0, 13.0, -18.0  # mG; those of its simulated compass


def vehicle_parameters(scenario: Scenario) -> Values:
    vehicle, limits, motor = scenario.vehicle, scenario.controller.limits, scenario.vehicle.motor
    idle = drive_for(motor.lowest_speed, motor.dead_band, motor.curvature)
    low = min(max(idle, _MIN_SPIN), _MAX_SPIN)
    curve = thrust_curve(scenario, low)
    values: Values = {
        "FRAME_CLASS": _QUADROTOR,
        "FRAME_TYPE": _match_frame(scenario)[0],
        "MOT_SPIN_ARM": 0.9 * low,
        "MOT_SPIN_MIN": low,
        "MOT_SPIN_MAX": 1.0,
        "MOT_THST_EXPO": curve.expo,
        "MOT_THST_HOVER": curve.hover,
        "PSC_ACCZ_P": curve.hover,
        "PSC_ACCZ_I": 2 * curve.hover,
    }
    gains = starting_gains(scenario, curve, _MIXER_SCALES)
    for axis, (p, i, d, attitude) in zip(("RLL", "PIT", "YAW"), gains, strict=True):
        values |= {f"ATC_RAT_{axis}_P": p, f"ATC_RAT_{axis}_I": i, f"ATC_RAT_{axis}_D": d}
        values[f"ATC_ANG_{axis}_P"] = attitude
    values |= {
        "INS_GYRO_FILTER": 40,
        "ANGLE_MAX": round(100 * min(max(math.degrees(limits.tilt), 10), 80)),
        "WPNAV_SPEED": 100.0 * min(limits.speed, _CRUISE_SPEED),
        "PSC_JERK_XY": min(max(limits.acceleration * gains[0].attitude, 5.0), 20.0),
        "WPNAV_ACCEL": 100.0 * min(limits.acceleration, 5.0),
    }
    imu = frd(vehicle.lever_arm(scenario.sensors.imu.position))
    values |= {f"INS_POS1_{axis}": part + 0.0 for axis, part in zip("XYZ", imu, strict=True)}
    if (battery := vehicle.battery) and (reserve := scenario.controller.low_battery):
        power = vehicle.electrical_power(scenario.hover_speeds(vehicle), scenario.air_density)
        at_rest = battery.open_circuit_voltage(reserve)
        values["BATT_LOW_VOLT"] = loaded_voltage(at_rest, battery.internal_resistance, power)
        values["BATT_FS_LOW_ACT"] = _LAND
    return values


def link_parameters(scenario: Scenario) -> Values:
    """Return the parameters with which outputs 1 to 4 drive the rotors, from 1,000 to 2,000 us."""
    motors = _match_frame(scenario)[1]
    values: Values = {f"SERVO{i}_FUNCTION": _FIRST_MOTOR + m for i, m in enumerate(motors, 1)}
    values |= {"MOT_PWM_MIN": 1000, "MOT_PWM_MAX": 2000}
    return values | ({"BATT_MONITOR": _VOLTAGE_ONLY} if scenario.plant.vehicle.battery else {})


def simulation_parameters(scenario: Scenario, keeps_log: bool) -> Values:
    """Return the log's setting, and offsets that make the sensors count as calibrated."""
    values: Values = {"LOG_BACKEND_TYPE": int(keeps_log)}
    for axis, offset in zip("XYZ", _COMPASS_OFFSETS, strict=True):
        for number in ("", "2"):
            values |= {f"INS_ACC{number}OFFS_{axis}": 0.001, f"INS_ACC{number}SCAL_{axis}": 1.001}
        values |= {f"COMPASS_OFS{number}_{axis}": offset for number in ("", "2", "3")}
    return values


def format_parameters(values: Values) -> str:
    """Return a file that Mission Planner and MAVProxy can load."""
    return "".join(f"{name},{value:.6g}\n" for name, value in values.items())


def _match_frame(scenario: Scenario) -> tuple[int, tuple[int, ...]]:
    """Return the nearest of ArduPilot's frames, and its motor, from 0, for each of our rotors."""
    frame = scenario.vehicle.frame
    hubs = frame.hubs - frame.hubs.mean(axis=0)
    matches = [
        (float(np.sum(hubs * np.array(places)[list(order)])), kind, order)
        for kind, (places, spins) in _FRAME_TYPES.items()
        for order in itertools.permutations(range(4))
        if all(spins[motor] == spin for motor, spin in zip(order, frame.spins, strict=True))
    ]
    if not matches:
        raise InputError("ArduPilot has no frame with these vehicle.rotor_spins")
    _, kind, order = max(matches)
    return kind, order


RULES = ParameterRules(
    vehicle_parameters,
    link_parameters,
    simulation_parameters,
    format_parameters,
    _HARDWARE,
    family=re.compile("(ATC|PSC|EK3|MOT|INS|WPNAV|FS|SIM|LOIT|PILOT|BATT|LAND|GUID|FENCE)_"),
    example="ATC_RAT_RLL_P",
    known="FORMAT_VERSION",
    read_at_start=("BATT_MONITOR", "SCHED_LOOP_RATE"),
    casts_integers=True,
)
