"""Fills in the structs of rotorloop.h that carry their own size."""

import math
import struct
from types import SimpleNamespace

import numpy as np

from rotorloop.bus.messages import BatteryReading, Vehicle
from rotorloop.bus.vehicle import describe_vehicle, vehicle_details
from rotorloop.controller.firmware.float32_copy import word_count
from rotorloop.controller.targets.c.variables import Memory, read_fields
from rotorloop.controller.targets.parameters import StartRefused
from rotorloop.scenario.model import Scenario

_LIMITS = (
    "tilt", "speed", "climb_speed", "descent_speed", "landing_speed", "acceleration", "yaw_rate",
    "min_thrust", "max_thrust",
)  # fmt: skip
_SIZE_FIELD = 4  # bytes at the start of `rl_inputs` and `rl_outputs`
_TIME = struct.Struct("fi")  # the fields of `rl_inputs` that come next
_READING_SIZE = 4 * word_count(BatteryReading)  # bytes of its last field
_OUTPUT = struct.Struct("i8f")  # all the other fields of `rl_outputs`
_PREVIEW_COLUMNS = ("t", "position", "velocity", "acceleration", "jerk", "yaw", "yaw_rate")
_ROW_SIZE = 60  # bytes of those columns


def vehicle_for(scenario: Scenario, is_law: bool) -> Vehicle:
    """Return the vehicle for a C controller. A tick of a law is the time between its calls."""
    vehicle, config = describe_vehicle(scenario), scenario.controller
    if is_law:
        vehicle.period = config.law_ticks / config.rate
        vehicle.delay = math.ceil((config.delay + config.law_delay_ticks) / config.law_ticks)
    return vehicle


class Extension:
    """`rl_input`, `rl_output` and `rl_preview`. A library built for 0.1.0 has none of them."""

    def __init__(self, memory: Memory, label: str, scenario: Scenario) -> None:
        """Write what is constant. Raises `InputError` if the controller cannot take it."""
        self._memory, self._label = memory, label
        inputs, outputs = memory.find("rl_input"), memory.find("rl_output")
        self._rows = self._row_size = 0
        # The addresses of the fields that change at each call, or 0 if the library lacks them.
        self.time_address = inputs and inputs + _SIZE_FIELD
        self.output_address = outputs and outputs + _SIZE_FIELD
        self.battery_address = 0
        self.preview_size = 0  # bytes
        if inputs:
            content = bytes(_TIME.size) + _details(scenario)
            size = self._size_of(inputs, len(content) + _READING_SIZE)
            if size > len(content) and "battery" in scenario.devices:
                self.battery_address = inputs + _SIZE_FIELD + len(content)
            memory.write(inputs + _SIZE_FIELD, content[:size])
        if outputs:
            self._size_of(outputs, _OUTPUT.size)
        if (table := memory.find("rl_preview")) and (preview := scenario.controller.preview):
            self._rows, _, capacity, self._row_size = read_fields(memory, table, "PIII")
            self._check_size(self._row_size, _ROW_SIZE)
            if preview.row_count > capacity:
                raise StartRefused(
                    f"controller.preview has {preview.row_count} rows, and {label} has room for "
                    f"{capacity}; write RL_PREVIEW({preview.row_count}), or shorten the horizon"
                )
            self.preview_size = preview.row_count * self._row_size
            count_field = table + struct.calcsize(memory.pointer)
            memory.write(count_field, struct.pack("I", preview.row_count))

    def write_preview(self, preview: SimpleNamespace) -> None:
        """Write the arrays of a preview. Call it only if `preview_size` is not 0."""
        rows = np.column_stack([getattr(preview, name) for name in _PREVIEW_COLUMNS])
        self._memory.write(self._rows, rows[:, : self._row_size // 4].astype(np.float32).tobytes())

    def _size_of(self, address: int, known_size: int) -> int:
        """Return the bytes that follow a struct's size field."""
        size: int = read_fields(self._memory, address, "I")[0] - _SIZE_FIELD
        self._check_size(size, known_size)
        return size

    def _check_size(self, size: int, known_size: int) -> None:
        if not 0 < size <= known_size:
            raise StartRefused(
                f"{self._label}: was built with the rotorloop.h of a later release; build it again "
                "with the header that `rotorloop firmware export` writes"
            )


def _details(scenario: Scenario) -> bytes:
    """Return the fields of `rl_inputs` between the time and the battery's reading."""
    details = vehicle_details(scenario)
    names: tuple[str, ...] = ("law_period", "law_delay", "motor_lag", "drag", "quadratic_drag")
    values = [*(details[name] for name in names), *(details["limits"][name] for name in _LIMITS)]
    names = ("rotor_positions", "rotor_axes", "rotor_spins", "center_of_mass", "mixer")
    values += [np.ravel(details[name]) for name in names]
    for table in ("sensor_positions", "throttle_curve"):
        values += details[table].values()
    values += details["battery"].values() if details["battery"] else [0.0] * 4
    return np.hstack(values).astype(np.float32).tobytes()
