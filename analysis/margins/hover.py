"""The hover in which the margins are measured, derived from any scenario."""

from typing import Any

from rotorloop.guidance.missions.plan import plan_mission
from rotorloop.scenario.load import load_resolved
from rotorloop.scenario.model import WorldConfig
from rotorloop.simulation.job import Job

_HEIGHT = 10.0  # m; there is no ground, but a controller may expect one at z = 0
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
    data["controller"]["geofence"] = {}
    data |= {
        "initial": {"position": [0.0, 0.0, _HEIGHT]},
        "mission": {"kind": "hover"},
        "duration": 3600.0,
        "faults": [fault | {"at": 0.0} for fault in kept],
        "commands": [],
        "expect": {},
    }
    hover = load_resolved(data, {}, f"{job.name}, as a hover")

    included = {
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
