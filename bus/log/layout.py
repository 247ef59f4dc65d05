"""The true vehicle's shape, from the scenario in a log, for the views that draw it."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from rotorloop.geometry.vector import Floats
from rotorloop.scenario.fields import ORIGIN
from rotorloop.scenario.frame import AXES, x_frame


class RotorLayout(NamedTuple):
    """Where the rotors are, in the body's axes. The arrays have one row for each rotor."""

    hubs: Floats  # (4, 3) m; from the centre of mass
    axes: Floats  # (4, 3) unit vectors along the thrust
    radius: float  # m

    @property
    def middle(self) -> Floats:
        """The point where the arms are drawn to meet."""
        return np.asarray(self.hubs.mean(axis=0))

    @property
    def reach(self) -> float:
        """The distance of the farthest hub, in m."""
        return float(np.linalg.norm(self.hubs, axis=1).max())


def rotor_layout(scenario: Mapping[str, Any]) -> RotorLayout:
    """Return the layout of the true vehicle. Logs of earlier releases have only `arm`."""
    vehicle = scenario["plant"]["vehicle"]
    positions = vehicle.get("rotor_positions") or x_frame(vehicle["arm"])
    hubs = np.subtract(positions, vehicle.get("center_of_mass", ORIGIN))
    return RotorLayout(hubs, np.array(vehicle.get("rotor_axes", AXES)), vehicle["rotor"]["radius"])
