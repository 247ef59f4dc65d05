"""A lithium-polymer pack: an open-circuit voltage that falls with the charge, and a resistance."""

import math

import numpy as np
from pydantic import field_validator

from rotorloop.kernels.jit import kernel
from rotorloop.scenario.fields import Fraction, Integer, NotNegative, Positive, Section, key

# V; one cell at rest, at each 5% of charge from empty to full. From Ampow's LiPo voltage chart.
CELL_VOLTAGES = (
    3.27, 3.61, 3.69, 3.71, 3.73, 3.75, 3.77, 3.79, 3.80, 3.82, 3.84,
    3.85, 3.87, 3.91, 3.95, 3.98, 4.02, 4.08, 4.11, 4.15, 4.20,
)  # fmt: skip
_CHARGES = np.linspace(0.0, 1.0, len(CELL_VOLTAGES))
_USUAL_RESISTANCE = 0.02  # ohm A h; of one cell, times its capacity; assumed
_MAX_CAPACITY = 100.0  # A h; the smallest packs have more than this many mAh


class BatteryConfig(Section):
    """The `[vehicle.battery]` table."""

    cells: Integer = key("number of lithium-polymer cells in series", ge=1, le=32)
    capacity: Positive = key("A h; charge of the full pack: 1.5 for 1,500 mAh", ge=1e-4)
    resistance: NotNegative | None = key(
        "ohm; of the whole pack with its wires; by default 0.02 times `cells` over `capacity`", None
    )
    charge: Fraction = key("state of charge at the start, from 0 (empty) to 1 (full)", 1.0)

    @field_validator("capacity")
    @classmethod
    def _check_unit(cls, capacity: float) -> float:
        if capacity > _MAX_CAPACITY:
            raise ValueError(f"is in A h; for {capacity:g} mAh, write {capacity / 1000:g}")
        return capacity

    @property
    def internal_resistance(self) -> float:
        """`resistance`, or its default, in ohm."""
        if self.resistance is None:
            return _USUAL_RESISTANCE * self.cells / self.capacity
        return self.resistance

    def open_circuit_voltage(self, charge: float) -> float:
        """Return the pack's voltage at rest."""
        return self.cells * float(np.interp(charge, _CHARGES, CELL_VOLTAGES))


@kernel
def loaded_voltage(open_circuit: float, resistance: float, power: float) -> float:
    """Return the voltage at the terminals while they deliver `power`, in W.

    No pack gives more power than it does at half of its open-circuit voltage.
    """
    discriminant = open_circuit * open_circuit - 4.0 * resistance * power
    return 0.5 * (open_circuit + math.sqrt(max(discriminant, 0.0)))
