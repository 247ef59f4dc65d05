"""The hover in which the margins are measured, derived from any scenario."""

import math
from typing import Any

from rotorloop.analysis.hover_point import hover_point
from rotorloop.guidance.missions.plan import plan_mission
from rotorloop.scenario.atmosphere import density_ratio
from rotorloop.scenario.load import load_resolved
from rotorloop.scenario.model import Scenario, WorldConfig
from rotorloop.simulation.job import Job

_HEIGHT = 10.0  # m; there is no ground, but a controller may expect one at z = 0
_NOTABLE_HEIGHT = 100.0  # m; the air there is 1% thinner
# These faults change the loop for as long as they last. The others are events.
_LOOP_FAULTS = ("command-delay", "command-drop", "motor", "payload")


def derive_hover(job: Job) -> tuple[Job, str]:
    """Return an endless hover with the same vehicle, sensors and controller, and describe it."""
    scenario = job.scenario
    truth = scenario.as_true()
    data = scenario.model_dump(mode="json")
    kept = [f for f in data["faults"] if f["kind"] in _LOOP_FAULTS and f["duration"] is None]
    world: dict[str, Any] = {"ground": False, "pivot": None, "gusts": [], "turbulence": 0.0}
    weightless = not (scenario.world.gravity and truth.world.gravity)
    if weightless:
        world["gravity"] = WorldConfig().gravity
    data["world"] |= world
    data["plant"]["world"] = {k: v for k, v in data["plant"]["world"].items() if k not in world}
    # The controller believes in the air at its start, and the plant has that of the hover point.
    height = hover_point(truth)[2]
    true_density = truth.world.air_density * density_ratio(height)
    data["world"]["air_density"] = scenario.air_density / density_ratio(_HEIGHT)
    data["plant"]["world"]["air_density"] = true_density / density_ratio(_HEIGHT)
    data["controller"] |= {"geofence": {}, "low_battery": 0.0}
    data |= {
        "initial": {"position": [0.0, 0.0, _HEIGHT]},
        "mission": {"kind": "hover"},
        "duration": 3600.0,
        "faults": [fault | {"at": 0.0} for fault in kept],
        "commands": [],
        "expect": {},
    }
    if job.controller.autopilot:  # it must take off first
        data["world"]["ground"] = True
        data["mission"]["position"] = data.pop("initial")["position"]
        data["duration"] = None
    hover = load_resolved(data, {}, f"{job.name}, as a hover")

    battery = scenario.battery_of(scenario.plant.vehicle)
    included = {
        f"the air at a height of {height:g} m": abs(height) > _NOTABLE_HEIGHT,
        f"its battery held at a charge of {battery.charge if battery else 0:g}": battery,
        "its steady wind": any(truth.world.wind),
        "its lasting faults": kept,
        "the Earth's gravity": weightless,
    }
    left_out = {
        "mission": True,
        "pivot": truth.world.pivot,
        "gusts": truth.world.gusts,
        "turbulence": truth.world.turbulence,
        "other faults" if kept else "faults": len(kept) < len(scenario.faults),
    }
    text = f"a hover in free air on the {scenario.sensors.suite} suite"
    for start, items in ((", with ", included), (", without its ", left_out)):
        if names := [name for name, applies in items.items() if applies]:
            text += start + " and ".join(filter(None, [", ".join(names[:-1]), names[-1]]))
    return job._replace(scenario=hover, mission=plan_mission(hover)), text


def with_held_charge(scenario: Scenario) -> Scenario:
    """Return `scenario` with a true battery that sags under load, but never drains.

    A margin belongs to one charge, and a draining pack would pass for a drift.
    """
    plant = scenario.plant
    if not (battery := plant.vehicle.battery):
        return scenario
    endless = {"capacity": math.inf, "resistance": battery.internal_resistance}
    vehicle = plant.vehicle.model_copy(update={"battery": battery.model_copy(update=endless)})
    return scenario.model_copy(update={"plant": plant.model_copy(update={"vehicle": vehicle})})
