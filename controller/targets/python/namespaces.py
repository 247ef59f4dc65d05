"""What a user's Python code gets: copies of the structs, with numpy arrays for vectors."""

from collections.abc import Mapping, Sequence
from types import SimpleNamespace
from typing import Any

import numpy as np

from rotorloop.bus.messages import Sensors
from rotorloop.bus.vehicle import describe_vehicle, vehicle_details
from rotorloop.controller.outer.preview import preview_arrays
from rotorloop.controller.outer.schedule import LawInput
from rotorloop.kernels.structs import Struct
from rotorloop.scenario.model import Scenario


def to_namespace(record: Struct) -> SimpleNamespace:
    """Return a copy of `record`. A group in it that is not present becomes None."""
    values: dict[str, Any] = {}
    for name in record.fields:
        value = getattr(record, name)
        if isinstance(value, Struct):
            values[name] = to_namespace(value) if getattr(value, "present", True) else None
        elif name != "present":
            values[name] = np.array(value) if isinstance(value, tuple) else value
    return SimpleNamespace(**values)


def vehicle_namespace(scenario: Scenario) -> SimpleNamespace:
    vehicle = to_namespace(describe_vehicle(scenario))
    for name, value in vehicle_details(scenario).items():
        setattr(vehicle, name, _from_wire(value))
    return vehicle


def _from_wire(value: Any) -> Any:
    if isinstance(value, dict):
        return SimpleNamespace(**{name: _from_wire(part) for name, part in value.items()})
    return np.array(value) if isinstance(value, list) else value


def law_arguments(sample: LawInput) -> tuple[SimpleNamespace, SimpleNamespace]:
    """Return the state and the setpoint for a control law."""
    setpoint = to_namespace(sample.setpoint)
    setpoint.t, setpoint.preview = sample.t, sample.preview
    return to_namespace(sample.state), setpoint


def core_arguments(
    sensors: Sensors, samples: Sequence[Sensors], preview: Mapping[str, Any] | None
) -> tuple[SimpleNamespace, SimpleNamespace]:
    """Return the sensors and the setpoint for a flight core. `samples` are those of an overrun."""
    readings = to_namespace(sensors)
    setpoint = vars(readings).pop("setpoint")
    setpoint.t, setpoint.preview = sensors.t, preview and preview_arrays(preview)
    readings.skipped = [to_namespace(sample) for sample in samples[:-1]]
    readings.unmerged = to_namespace(samples[-1]) if samples else None
    return readings, setpoint
