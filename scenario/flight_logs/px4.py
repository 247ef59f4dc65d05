"""Reads a PX4 log (ULog, .ulg)."""

from pathlib import Path

import numpy as np

from rotorloop.scenario.flight_logs.frames import BODY, WORLD, converted_attitude, rotated
from rotorloop.scenario.flight_logs.px4_motors import read_motors
from rotorloop.scenario.flight_logs.signals import (
    LoggedFlight,
    LoggedSeries,
    Signal,
    StatedVehicle,
    air_density,
    positive,
    present,
)
from rotorloop.scenario.flight_logs.ulog import UlogFile, indexed

_TOPICS = (
    "actuator_motors",
    "actuator_outputs",
    "battery_status",
    "esc_status",
    "sensor_combined",
    "vehicle_acceleration",
    "vehicle_air_data",
    "vehicle_angular_velocity",
    "vehicle_attitude",
    "vehicle_land_detected",
    "vehicle_local_position",
    "wind",
    "wind_estimate",
)
_PROFILE = "set SDLOG_PROFILE to 17, for the default and the high-rate topics, and fly again"
_ADVICE: dict[Signal, str] = {
    "angular_velocity": _PROFILE,
    "specific_force": _PROFILE,
    "commands": _PROFILE,
    "position": "fly with GNSS, optical flow or motion capture",
}


def read_ulog(path: Path, with_motors: bool = True) -> LoggedFlight:
    log = UlogFile(path, _TOPICS)
    signals, stated = _imu(log)
    local = "vehicle_local_position"
    wind = log.get("wind", "windspeed_north", "windspeed_east") or log.get(
        "wind_estimate", "windspeed_north", "windspeed_east"
    )
    signals |= {
        "position": rotated(WORLD, log.get(local, *"xyz", valid=["xy_valid", "z_valid"])),
        "velocity": rotated(WORLD, log.get(local, "vx", "vy", "vz", valid=["v_xy_valid"])),
        "attitude": converted_attitude(log.get("vehicle_attitude", *indexed("q[{}]", 4))),
        "wind": rotated(WORLD[:, :2], wind) if wind and wind.values.any() else None,
        "landed": log.get("vehicle_land_detected", "landed"),
        "voltage": log.get("battery_status", "voltage_v", valid=["connected"]),
        "current": log.get("battery_status", "current_a", valid=["connected"]),
    }
    parameters = log.parameters
    imu = BODY @ [parameters.get(f"EKF2_IMU_POS_{axis}", 0.0) for axis in "XYZ"]
    cells = positive(parameters.get("BAT1_N_CELLS", parameters.get("BAT_N_CELLS")))
    capacity = positive(parameters.get("BAT1_CAPACITY", parameters.get("BAT_CAPACITY")))
    poles = positive(parameters.get("MOT_POLE_COUNT"))
    stated = stated._replace(
        imu_position=imu if imu.any() else None,  # zero is the default, so it states nothing
        cells=round(cells) if cells else None,
        capacity=capacity and capacity / 1000,
        poles=round(poles) if poles else None,
        air_density=_air_density(log),
    )
    if with_motors:
        motors, stated = read_motors(str(path), log, stated)
        signals |= motors
    return LoggedFlight(str(path), "PX4 log", present(signals), stated, log.notes, _ADVICE)


def _imu(log: UlogFile) -> tuple[dict[Signal, LoggedSeries | None], StatedVehicle]:
    """Return the unfiltered IMU if it was logged, or else the filtered one and its cut-offs."""
    gyro = _mean_reading(log, "gyro_rad[{}]", "gyro_integral_dt")
    force = _mean_reading(log, "accelerometer_m_s2[{}]", "accelerometer_integral_dt")
    stated = StatedVehicle()
    if not gyro:
        gyro = log.get("vehicle_angular_velocity", *indexed("xyz[{}]", 3))
        stated = stated._replace(gyro_cutoff=positive(log.parameters.get("IMU_GYRO_CUTOFF")))
    if not force:
        force = log.get("vehicle_acceleration", *indexed("xyz[{}]", 3))
        cutoff = positive(log.parameters.get("IMU_ACCEL_CUTOFF"))
        stated = stated._replace(accelerometer_cutoff=cutoff)
    return {"angular_velocity": rotated(BODY, gyro), "specific_force": rotated(BODY, force)}, stated


def _mean_reading(log: UlogFile, fields: str, interval: str) -> LoggedSeries | None:
    """Return readings that are means over an interval, with its middle as their time."""
    reading = log.get("sensor_combined", *indexed(fields, 3))
    if reading and (lengths := log.get("sensor_combined", interval)):
        length = float(np.median(lengths.values))  # in us, or in s before PX4 1.8
        return LoggedSeries(
            reading.t - (length * 1e-6 if length > 1 else length) / 2, reading.values
        )
    return reading


def _air_density(log: UlogFile) -> float | None:
    stated = log.get("vehicle_air_data", "rho")
    if stated and 0.3 < (density := float(np.median(stated.values))) < 1.5:
        return density
    return air_density(log.get("vehicle_air_data", "baro_pressure_pa"))
