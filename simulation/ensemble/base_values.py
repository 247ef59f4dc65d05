"""What a sweep's axes start from: the value of each key, and whether a flight has a battery."""

import contextlib

from rotorloop.scenario.errors import InputError
from rotorloop.scenario.load import TomlTable, resolve, to_changes
from rotorloop.scenario.model import Scenario
from rotorloop.scenario.vehicle import VehicleConfig
from rotorloop.simulation.ensemble.axes import Axis


def base_values(scenario: Scenario) -> TomlTable:
    """Return every key, with its value also where a default depends on other keys.

    An axis can then scale that value, or change one component of it.
    """
    values = scenario.model_dump(mode="json")
    values["plant"] |= scenario.as_true().model_dump(mode="json", include={"world", "sensors"})
    _fill_in(values, scenario.vehicle)
    _fill_in(values["plant"], scenario.plant.vehicle)
    for fault in values["faults"]:
        if fault["kind"] == "payload" and not fault["position"]:
            fault["position"] = list(scenario.plant.vehicle.center_of_mass)
    return values


def _fill_in(values: TomlTable, vehicle: VehicleConfig) -> None:
    """Fill in the tables `vehicle` and `sensors` of `values`."""
    values["vehicle"]["rotor_positions"] = [list(hub) for hub in vehicle.hubs]
    if vehicle.battery:
        values["vehicle"]["battery"]["resistance"] = vehicle.battery.internal_resistance
        values["vehicle"]["motor"]["voltage"] = vehicle.rated_voltage
    sensors = values["sensors"]
    for table, name in (
        (sensors["imu"], "position"),
        (sensors["mocap"]["position"], "mount"),
        (sensors["gnss"]["position"], "mount"),
    ):
        table[name] = table[name] or list(vehicle.center_of_mass)


def has_battery(scenario: Scenario, data: TomlTable, axes: list[Axis]) -> bool:
    """True if the scenario has a battery, or one of the vehicles that an axis lists has."""
    vehicles = [scenario.plant.vehicle]
    for axis in axes:
        if axis.key.startswith(("vehicle", "plant")) and not axis.path:
            for value in axis.values:
                if isinstance(value, str | dict):
                    with contextlib.suppress(InputError):  # that flight's row says why
                        changed = resolve(data, to_changes({axis.key: value}), "")
                        vehicles.append(changed.plant.vehicle)
    return any(vehicle.battery for vehicle in vehicles)
