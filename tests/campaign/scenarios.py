"""Draws the scenario of one flight of the campaign from its number."""

import math
from random import Random

from campaign.frames import draw_mounts, rebuild
from campaign.vehicles import airspeed_at, draw_vehicle, gains_for, log_uniform

FIRST_REAL_FRAME = 1_000_000  # flights from this number on have an uneven frame and a battery
RATES = [
    (200, 400),
    (250, 250),
    (250, 500),
    (500, 500),
    (500, 1000),
    (1000, 1000),
]  # control, plant
RATE_WEIGHTS = [2, 4, 4, 4, 3, 1]
HEIGHTS = {"state": (1.5, 10), "mocap": (1.5, 10), "gnss": (6, 30)}  # m
MAX_WIND = 12  # m/s

# The largest error of each sensor, in its unit: a step, an outlier, and a drift per second.
ERRORS = {
    "state": (0.5, 0.3, 0.01),
    "gyro": (0.1, 1, 0.002),
    "accelerometer": (1, 200, 0.02),
    "mocap": (0.5, 10, 0.01),
    "gnss": (30, 30, 0.2),
    "barometer": (20, 20, 0.3),
    "magnetometer": (4e-5, 4e-5, 1e-6),
}
CHANNELS = {
    "state": ["state"],
    "mocap": ["gyro", "accelerometer", "mocap"],
    "gnss": ["gyro", "accelerometer", "gnss", "barometer", "magnetometer"],
}


def draw_scenario(number):
    """Return the scenario of flight `number`, as the tables of a scenario file."""
    random = Random(f"campaign {number}")
    uniform = random.uniform
    vehicle = draw_vehicle(random)
    suite = random.choice(list(HEIGHTS))
    control_rate, plant_rate = random.choices(RATES, RATE_WEIGHTS)[0]
    tilt = uniform(0.6, 1.2)
    # The wind, its gusts and the vehicle's own speed share the airspeed that it can reach.
    wind = random.choice([0, uniform(0, 1), uniform(0, 1)])
    wind *= min(airspeed_at(vehicle, 0.35), MAX_WIND)
    top_speed = max(airspeed_at(vehicle, 0.75 * tilt) - 1.5 * wind, 2)
    limits = {
        "tilt": tilt,
        "speed": uniform(2, min(top_speed, 20)),
        "climb_speed": uniform(1.5, 5),
        "descent_speed": uniform(1.5, 4),
        "landing_speed": uniform(0.25, 0.5),
        "acceleration": uniform(3, 12),
        "yaw_rate": uniform(0.5, 3),
    }
    reach = uniform(0.5, 3) * limits["speed"]  # m
    low, high = HEIGHTS[suite]
    high = log_uniform(random, low, high)

    def point():
        return [uniform(-reach, reach), uniform(-reach, reach), uniform(low, high)]

    in_air = random.random() < 0.2
    heading = uniform(-math.pi, math.pi)
    mission, duration = _draw_mission(random, point, limits, in_air)
    start = [0, 0, 0]
    if in_air:  # it hovers where it starts, until the operator moves it
        start = point()
    scenario = {
        "seed": number,
        "vehicle": vehicle,
        "initial": {
            "position": start,
            "attitude": [math.cos(heading / 2), 0, 0, math.sin(heading / 2)],
        },
        "world": _draw_air(random, wind, duration),
        "plant": {"rate": plant_rate, "vehicle": {"mass": vehicle["mass"] * uniform(0.9, 1.1)}},
        "sensors": {"suite": suite},
        "controller": {"rate": control_rate, "gains": gains_for(vehicle), "limits": limits},
        "mission": mission,
        "commands": _draw_commands(random, point, duration, in_air),
        "faults": [_draw_fault(random, suite, duration)] if random.random() < 0.5 else [],
    }
    if random.random() < 0.1:
        fence = {"radius": max(uniform(0.7, 2) * reach, 5), "ceiling": high * uniform(1, 1.5) + 1}
        scenario["controller"]["geofence"] = fence
    if number >= FIRST_REAL_FRAME:
        scenario["vehicle"] = rebuild(random, vehicle)
        scenario["sensors"] |= draw_mounts(random, vehicle["arm"])
        scenario["controller"]["gains"] = gains_for(scenario["vehicle"])
    return scenario


def _draw_mission(random, point, limits, in_air):
    """Return the `[mission]` table, and roughly how long the flight takes."""
    uniform = random.uniform
    kinds = ["hover", "waypoints", "waypoints"] + ([] if in_air else ["circle", "figure-eight"])
    mission = {"kind": random.choice(kinds), "yaw": uniform(-math.pi, math.pi)}
    if mission["kind"] == "waypoints":
        mission["points"] = [point() for _ in range(random.randint(1, 3))]
        if random.random() < 0.15:
            mission["points"][random.randrange(len(mission["points"]))][2] = 0
        return mission, 12 + 5 * len(mission["points"])
    mission["duration"] = uniform(2, 8)
    if mission["kind"] != "hover":
        # A figure of eight reaches 1.42 times a circle's speed, and 2.13 times its acceleration.
        radius = uniform(0.3, 1.5) * limits["speed"]
        acceleration = min(limits["acceleration"] / 2, 3)
        rate = uniform(0.5, 1) * min(
            limits["speed"] / (1.42 * radius), math.sqrt(acceleration / (2.13 * radius))
        )
        mission |= {"center": point(), "radius": radius, "period": 2 * math.pi / rate}
        mission["yaw_rate"] = uniform(-0.5, 0.5) * min(limits["yaw_rate"], 1)
    elif not in_air:
        mission["position"] = point()
    return mission, 15 + mission["duration"]


def _draw_commands(random, point, duration, in_air):
    """Return operator commands, often in quick succession. The last one leads to a landing."""
    if not in_air and random.random() < 0.4:
        return []
    commands = []
    time = random.uniform(0, 0.7 * duration)
    for _ in range(random.randint(0, 5)):
        action = random.choice(["goto", "goto", "goto", "hold", "hold", "resume", "land"])
        commands.append({"at": time, "action": action})
        if action == "goto":
            commands[-1]["position"] = point()
            if random.random() < 0.3:
                commands[-1]["yaw"] = random.uniform(-math.pi, math.pi)
        time += log_uniform(random, 0.05, 5)
    last = "land" if in_air or random.random() < 0.6 else "resume"
    return [*commands, {"at": time, "action": last}]


def _draw_air(random, wind, duration):
    """Return the `[world]` table. MIL-F-8785C has a vertical RMS of a tenth of the wind."""
    bearing = random.uniform(-math.pi, math.pi)
    world = {
        "wind": [wind * math.cos(bearing), wind * math.sin(bearing), 0],
        "turbulence": random.choice([0, random.uniform(0, 0.1)]) * wind,
    }
    if wind and random.random() < 0.3:
        gust = {"at": random.uniform(0, duration), "duration": random.uniform(1, 5)}
        world["gusts"] = [gust | {"velocity": _vector(random, 0.5 * wind)}]
    return world


def _draw_fault(random, suite, duration):
    sensor = random.choice(CHANNELS[suite])
    fault = {"at": random.uniform(0, duration), "sensor": sensor}
    if random.random() < 0.5:
        fault["duration"] = log_uniform(random, 0.01, 10)
    kind = random.choice(["silent", "stuck", "bias", "bias", "jump", "jump", "drift", "drift"])
    fault["kind"] = f"sensor-{kind}"
    step, outlier, drift = ERRORS[sensor]
    if kind == "bias":
        fault["offset"] = _vector(random, step)
    elif kind == "jump":
        fault |= {
            "offset": _vector(random, outlier),
            "probability": log_uniform(random, 0.002, 0.3),
        }
    elif kind == "drift":
        fault["rate"] = _vector(random, drift)
    elif sensor in ("gyro", "accelerometer"):
        fault["sensor"] = "imu"
    return fault


def _vector(random, largest):
    """Return a vector in any direction, of any length up to `largest`."""
    direction = [random.gauss(0, 1) for _ in range(3)]
    length = random.uniform(0, largest) / math.hypot(*direction)
    return [length * part for part in direction]
