"""Turns a symmetric vehicle on an ideal supply into one as people build them."""

import math

import numpy as np

from rotorloop.scenario.vehicle import VehicleConfig

GRAVITY = 9.81
_CORNERS = [(1, -1), (-1, 1), (1, 1), (-1, -1)]


def draw_frame(random, arm):
    """Return the keys of an uneven frame, with tilted rotors and an offset centre of mass."""
    uniform = random.uniform
    side, stretch = arm / math.sqrt(2), uniform(0.8, 1.25)
    height, cant = uniform(-0.1, 0.3) * arm, random.choice([0, 0.06])
    spin = random.choice([1, -1])
    hubs = [
        [x * side * stretch * uniform(0.85, 1.15), y * side / stretch * uniform(0.85, 1.15), height]
        for x, y in _CORNERS
    ]
    # Dihedral leans each rotor toward the centre. The rest is a builder's error.
    axes = [
        [-cant * x + uniform(-0.01, 0.01), -cant * y + uniform(-0.01, 0.01), 1]
        for x, y, _ in np.array(hubs) / side
    ]
    order = random.sample(range(4), 4)
    return {
        "rotor_positions": [hubs[i] for i in order],
        "rotor_axes": [[float(part) for part in axes[i]] for i in order],
        "rotor_spins": [spin if i < 2 else -spin for i in order],
        "center_of_mass": [uniform(-0.08, 0.08) * arm for _ in range(3)],
    }


def draw_mounts(random, arm):
    """Return the `[sensors]` keys that put each sensor somewhere on the vehicle."""
    reaches = {"imu": 0.3, "mocap": 0.6, "gnss": 1.0}
    return {
        name: {"position": [random.uniform(-reach, reach) * arm for _ in range(3)]}
        for name, reach in reaches.items()
    }


def rebuild(random, vehicle):
    """Return the `[vehicle]` table with another frame and a battery, and about the same thrust."""
    uniform = random.uniform
    symmetric = VehicleConfig.model_validate(vehicle)
    table = {name: value for name, value in vehicle.items() if name != "arm"}
    table |= draw_frame(random, vehicle["arm"])
    table["motor"] = vehicle["motor"] | {
        "curvature": random.choice([0, uniform(0, 1)]),
        "dead_band": random.choice([0, uniform(-0.03, 0.1)]),
    }
    # A sixth more speed makes up for the battery's sag and charge.
    share = VehicleConfig.model_validate(table).frame.hover_share
    table["motor"]["max_speed"] *= 2 * math.sqrt(share) * 7 / 6

    hover = math.sqrt(vehicle["mass"] * GRAVITY / symmetric.max_thrust())
    cells = random.randint(1, 12)
    current = symmetric.electrical_power([hover] * 4, 1.225) / (3.7 * cells)
    table["battery"] = {
        "cells": cells,
        "capacity": min(current * uniform(10, 30) / 60, 100),  # for so many minutes
        "resistance": uniform(0.01, 0.05) * 3.7 * cells / current,  # for so much sag in a hover
        "charge": uniform(0.16, 0.2) if random.random() < 0.3 else uniform(0.5, 1),
    }
    return table
