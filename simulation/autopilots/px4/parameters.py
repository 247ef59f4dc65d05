"""PX4's parameters for a vehicle, and those that its link to the plant needs."""

import math
import re

from rotorloop.geometry.aerospace import frd
from rotorloop.scenario.battery import CELL_VOLTAGES
from rotorloop.scenario.model import Scenario
from rotorloop.simulation.autopilots.firmware import ParameterRules
from rotorloop.simulation.autopilots.tuning import Values, starting_gains, thrust_curve

# These describe a real board, its calibration or its wiring.
_HARDWARE = re.compile(
    r"(CAL|SENS|SYS|PWM|DSHOT|UAVCAN|MAV|SER|GPS|RC\d*|TEL|TC|UXRCE|SDLOG|CBRK|BAT2|TRIG|MNT)_"
    r"|BAT1?_(SOURCE|V_DIV|A_PER_V|[VI]_CHANNEL|V_OFFS_CURR)|COM_(FLTMODE|FLIGHT|RC_IN|ARM_SD|CPU)"
    r"|LND_FLIGHT|IMU_(INTEG_RATE|GYRO_RATEMAX)|EKF2_MULTI"
)
_MIXER_SCALES = math.sqrt(0.5), math.sqrt(0.5), 1.0
_CRUISE_SPEED = 5.0  # m/s
_LAND = 2  # as COM_LOW_BAT_ACT
_NO_STICKS = 4  # as COM_RC_IN_MODE
_LOG_PROFILE = 25  # the default, system identification and high-rate topics


def vehicle_parameters(scenario: Scenario) -> Values:
    vehicle, limits, sensors = scenario.vehicle, scenario.controller.limits, scenario.sensors
    curve, frame = thrust_curve(scenario), vehicle.frame
    values: Values = {"CA_AIRFRAME": 0, "CA_ROTOR_COUNT": 4}
    torque = vehicle.rotor.torque_coefficient / vehicle.rotor.thrust_coefficient
    for i, spin in enumerate(vehicle.rotor_spins):
        values |= _vector(f"CA_ROTOR{i}_P", frame.hubs[i].tolist())
        values |= _vector(f"CA_ROTOR{i}_A", frame.axes[i].tolist())
        values[f"CA_ROTOR{i}_KM"] = spin * torque
    values |= {
        "THR_MDL_FAC": curve.expo,
        "MPC_THR_HOVER": curve.hover,
        "MPC_THR_MIN": min(0.12, curve.hover / 3),
    }
    gains = starting_gains(scenario, curve, _MIXER_SCALES)
    for axis, gain in zip(("ROLL", "PITCH", "YAW"), gains, strict=True):
        rate = f"MC_{axis}RATE"
        values |= {f"{rate}_K": 1.0, f"{rate}_P": gain.p, f"{rate}_I": gain.i, f"{rate}_D": gain.d}
        values[f"MC_{axis}_P"] = gain.attitude
    values |= {
        "MPC_TILTMAX_AIR": math.degrees(limits.tilt),
        "MPC_XY_VEL_MAX": float(limits.speed),
        "MPC_XY_CRUISE": min(float(limits.speed), _CRUISE_SPEED),
        "MPC_Z_VEL_MAX_UP": float(limits.climb_speed),
        "MPC_Z_VEL_MAX_DN": float(limits.descent_speed),
        "EKF2_HGT_REF": int(sensors.gnss.position.bias[2] <= sensors.barometer.altitude.bias[2]),
        "EKF2_GPS_DELAY": 1e3 * sensors.gnss.delay,
        "EKF2_BARO_DELAY": 1e3 * sensors.barometer.delay,
        "EKF2_MAG_DELAY": 1e3 * sensors.magnetometer.delay,
    }
    values |= _vector("EKF2_IMU_POS_", list(vehicle.lever_arm(sensors.imu.position)))
    values |= _vector("EKF2_GPS_POS_", list(vehicle.lever_arm(sensors.position_mount)))
    if battery := vehicle.battery:
        reserve = float(scenario.controller.low_battery)
        values |= {
            "BAT1_N_CELLS": battery.cells,
            "BAT1_CAPACITY": 1e3 * battery.capacity,
            "BAT1_R_INTERNAL": battery.internal_resistance / battery.cells,
            "BAT1_V_CHARGED": CELL_VOLTAGES[-1],
            "BAT_CRIT_THR": reserve,
            "BAT_LOW_THR": reserve + 0.05,
            "BAT_EMERGEN_THR": reserve / 2,
            "COM_LOW_BAT_ACT": _LAND if reserve else 0,
        }
    return values


def link_parameters(scenario: Scenario) -> Values:
    """Return the parameters that connect outputs 1 to 4, and the battery, to the plant."""
    values: Values = {f"PWM_MAIN_FUNC{i}": 100 + i for i in range(1, 5)}
    if scenario.plant.vehicle.battery:
        # It takes a battery on MAVLink to have 0 s left. The way home must seem shorter than that.
        values |= {"SIM_BAT_ENABLE": 0, "RTL_TIME_MARGIN": -1_000_000}
    return values


def simulation_parameters(scenario: Scenario, keeps_log: bool) -> Values:
    values: Values = {"SDLOG_PROFILE": _LOG_PROFILE, "SDLOG_MODE": 0 if keeps_log else -1}
    values["SIM_BAT_ENABLE"] = 0  # its made-up voltage would mislead a fit to its log
    return values | ({"COM_RC_IN_MODE": _NO_STICKS} if scenario.mission.autostart else {})


def format_parameters(values: Values) -> str:
    """Return a file that QGroundControl can load. Its last column is MAVLink's type."""
    return "".join(
        f"1\t1\t{name}\t{value:.6g}\t{6 if isinstance(value, int) else 9}\n"
        for name, value in values.items()
    )


def _vector(prefix: str, body: list[float]) -> Values:
    return {prefix + axis: part + 0.0 for axis, part in zip("XYZ", frd(body), strict=True)}


RULES = ParameterRules(
    vehicle_parameters,
    link_parameters,
    simulation_parameters,
    format_parameters,
    _HARDWARE,
    family=re.compile("(MC|MPC|EKF2|CA|COM|IMU|NAV|LNDMC|MIS|GF|FD|BAT1?)_"),
    example="MC_ROLLRATE_P",
    known="SYS_AUTOSTART",
    read_at_start=("IMU_INTEG_RATE", "IMU_GYRO_RATEMAX", "SIM_BAT_ENABLE"),
    casts_integers=False,
)
