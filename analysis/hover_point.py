"""Where a scenario's vehicle hovers, for the linear model and the margins."""

from rotorloop.scenario.fields import Vector
from rotorloop.scenario.model import Scenario

_HEIGHT = 2.0  # m; above a start on the ground


def hover_point(scenario: Scenario) -> Vector:
    """Return the position that `mission.kind = "hover"` would hold."""
    if scenario.mission.kind == "hover" and scenario.mission.position:
        return scenario.mission.position
    x, y, z = scenario.initial.position
    return x, y, z + (_HEIGHT if scenario.starts_on_ground else 0.0)
