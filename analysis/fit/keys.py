"""A vehicle as the dotted keys of its file, and the keys that the user gives."""

from collections.abc import Mapping
from typing import Any

from pydantic import BaseModel, ValidationError

from rotorloop.scenario import load
from rotorloop.scenario.battery import BatteryConfig
from rotorloop.scenario.errors import InputError
from rotorloop.scenario.explain import explain
from rotorloop.scenario.fields import ORIGIN, merge
from rotorloop.scenario.frame import AXES, SPINS
from rotorloop.scenario.motor import MotorConfig
from rotorloop.scenario.sensors import SensorsConfig
from rotorloop.scenario.vehicle import VehicleConfig

THRUST, TORQUE = "rotor.thrust_coefficient", "rotor.torque_coefficient"
RADIUS, MAX_SPEED = "rotor.radius", "motor.max_speed"
HUBS, IMU_POSITION = "rotor_positions", "sensors.imu.position"
EFFICIENCY, RESISTANCE = "motor.efficiency", "battery.resistance"
BATTERY_KEYS = tuple(f"battery.{name}" for name in BatteryConfig.model_fields)

# An assumed key at this value says nothing, and neither does one that is None.
NEUTRAL = {
    "rotor_axes": AXES,
    "rotor_spins": SPINS,
    "center_of_mass": ORIGIN,
    "battery.charge": 1.0,
    **{
        f"motor.{name}": MotorConfig.model_fields[name].default
        for name in ("curvature", "dead_band", "efficiency")
    },
}


def vehicle_keys(vehicle: VehicleConfig) -> dict[str, Any]:
    """Return the value of every key; None for those that the vehicle does not have."""
    values = _flatten(vehicle.model_dump(exclude={"preset"}))
    values.pop("battery", None)
    return values | {name: values.get(name, NEUTRAL.get(name)) for name in BATTERY_KEYS}


def sensor_keys(preset: str) -> dict[str, Any]:
    """Return the keys of the `[sensors]` table of a vehicle file."""
    table = load.read_vehicle(preset, preset).get("sensors", {})
    return {IMU_POSITION: None} | _sensor_keys(table)


def given_keys(given: Mapping[str, Any]) -> dict[str, Any]:
    """Validate the keys that the user gave, each alone, and return their values."""
    changes = load.to_changes(given)
    sensors = changes.pop("sensors", {})
    _validate(SensorsConfig, sensors, "sensors.")
    # These values are valid beside any others.
    trial: dict[str, Any] = {"rotor": {"thrust_coefficient": 1e-18, "torque_coefficient": 1e9}}
    if "battery" in changes:
        trial["battery"] = {"cells": 1, "capacity": 1.0}
    table = merge(load.read_vehicle("heavy", "--set"), trial)
    table = {name: value for name, value in table.items() if name in VehicleConfig.model_fields}
    checked = vehicle_keys(_validate(VehicleConfig, merge(table, changes), "vehicle."))
    values = _sensor_keys(sensors)
    for name, value in given.items():
        if name == "battery" and value is False:
            values |= dict.fromkeys(BATTERY_KEYS)
        elif name in checked:
            values[name] = checked[name]
        elif name.partition(".")[0] != "sensors":
            raise InputError(f"--set {name}: is not one value of a vehicle; try rotor.blades=3")
    return values


def nest(values: Mapping[str, Any]) -> dict[str, Any]:
    """Group dotted keys by their table. Top-level keys come first, as TOML requires."""
    tables = {name: value for name, value in values.items() if "." not in name}
    for name, value in values.items():
        table, _, key = name.rpartition(".")
        if table:
            tables.setdefault(table, {})[key] = value
    return tables


def _flatten(table: Mapping[str, Any], prefix: str = "") -> dict[str, Any]:
    values: dict[str, Any] = {}
    for name, value in table.items():
        if isinstance(value, dict):
            values |= _flatten(value, f"{prefix}{name}.")
        else:
            values[prefix + name] = tuple(value) if isinstance(value, list) else value
    return values


def _sensor_keys(table: Mapping[str, Any]) -> dict[str, Any]:
    """Flatten a `[sensors]` table, with each mount in its long form, which no other key hides."""
    return {
        f"{name}.mount" if name.endswith(".position") and name != IMU_POSITION else name: value
        for name, value in _flatten(table, "sensors.").items()
    }


def _validate(model: type[BaseModel], data: Any, prefix: str) -> Any:
    try:
        return model.model_validate(data)
    except ValidationError as error:
        raise InputError(f"--set: {explain(error, model, data, prefix=prefix)[1]}") from None
