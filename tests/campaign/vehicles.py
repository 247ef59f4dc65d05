"""Random vehicles from 30 g to 25 kg, in the proportions of real ones, with worked-out gains."""

import math

from rotorloop.analysis.fit.tuning import starting_gains
from rotorloop.scenario.vehicle import VehicleConfig, ideal_torque

GRAVITY = 9.81


def log_uniform(random, low, high):
    return math.exp(random.uniform(math.log(low), math.log(high)))


def draw_vehicle(random):
    """Return the `[vehicle]` table. The ranges cover the three presets and a 5-inch racer."""
    uniform = random.uniform
    mass = log_uniform(random, 0.03, 25)
    radius = 0.1 * mass**0.42 * uniform(0.8, 1.25)
    arm = radius * uniform(1.6, 2)
    thrust_coefficient = radius**4 * uniform(0.055, 0.09)
    thrust = mass * GRAVITY * log_uniform(random, 1.5, 8 if mass < 2 else 3)
    inertia = mass * arm**2 * uniform(0.18, 0.35)
    area = arm**2 * uniform(0.3, 0.7)
    lag = log_uniform(random, 0.012, 0.075)
    return {
        "mass": mass,
        "inertia": [inertia, inertia * uniform(1, 1.15), inertia * uniform(1.4, 1.95)],
        "arm": arm,
        "drag_area": [area, area, area * uniform(1.5, 2)],
        "rotor": {
            "thrust_coefficient": thrust_coefficient,
            "torque_coefficient": ideal_torque(thrust_coefficient, radius) / uniform(0.35, 0.7),
            "radius": radius,
            "blades": 2,
            "chord": radius * uniform(0.15, 0.3),
            "twist": uniform(0.17, 0.45),
            "lift_slope": uniform(4, 5.5),
            "drag": radius**3 * uniform(0.05, 0.09),
            "inertia": radius**4 * uniform(0.09, 0.15),
        },
        "motor": {
            "max_speed": math.sqrt(thrust / (4 * thrust_coefficient)),
            "idle": uniform(0.05, 0.12),
            "lag_up": lag,
            "lag_down": lag * uniform(1, 1.5),
        },
    }


def gains_for(vehicle):
    """Return the gains that `rotorloop fit` would write for this vehicle."""
    return starting_gains(VehicleConfig.model_validate(vehicle)).model_dump(mode="json")


def airspeed_at(vehicle, tilt):
    """Return the airspeed whose drag this tilt balances, or half of the thrust's horizontal part.

    The drag is the body's, and twice the rotors' own, which allows for their hub forces.
    """
    rotor, mass = vehicle["rotor"], vehicle["mass"]
    thrust = 4 * rotor["thrust_coefficient"] * vehicle["motor"]["max_speed"] ** 2 / mass
    force = min(GRAVITY * math.tan(tilt), math.sqrt(thrust**2 - GRAVITY**2) / 2)
    hover_speed = math.sqrt(mass * GRAVITY / (4 * rotor["thrust_coefficient"]))
    linear = 2 * 4 * rotor["drag"] * hover_speed / mass
    quadratic = 1.225 * vehicle["drag_area"][0] / (2 * mass)
    return 2 * force / (linear + math.sqrt(linear**2 + 4 * quadratic * force))
