"""What is assumed where the data is silent: the base vehicle, scaled to suit the rotors."""

import math
import warnings

import numpy as np

from rotorloop.analysis.fit.draft import MAX_SPEED, RADIUS, THRUST, Draft
from rotorloop.scenario.errors import InputError, InputWarning
from rotorloop.scenario.vehicle import SEA_LEVEL_DENSITY, ideal_torque

GRAVITY = 9.81  # m/s^2

_SAME_SIZE = 1.2  # rotors within this factor in radius go on the base's frame as it is
_LEAST_LIFT, _USUAL_LIFT = 1.5, 2.2  # the most thrust over the weight
_MOST_MERIT, _USUAL_MERIT = 0.85, 0.6  # ideal power over real power, in still air
_USUAL_CT = (0.02, 0.4)  # wider than any propeller's T / (rho n^2 D^4)


def size_rotor(draft: Draft, thrust: float, torque: float | None = None) -> None:
    """Suit the rotor and frame to these rough thrust and torque coefficients."""
    base = draft.base.rotor
    draft.assume(THRUST, thrust, "plain k w^2")
    scale = (thrust / base.thrust_coefficient) ** 0.25
    if not _same_size(scale):
        draft.assume(RADIUS, base.radius * scale, "the base's, scaled to give this thrust")
    if torque:
        merit = ideal_torque(thrust, draft[RADIUS]) / torque
        if merit > _MOST_MERIT:
            radius = draft[RADIUS] * merit / _USUAL_MERIT
            draft.assume(RADIUS, radius, "large enough for this thrust from this torque")
    if not 0.002 < draft[RADIUS] < 5:
        raise InputError(
            f"the data implies rotors of radius {draft[RADIUS]:.2g} m; check its units and --radius"
        )
    _check_rotor(thrust, torque, draft[RADIUS])

    scale, note = draft[RADIUS] / base.radius, "the base's, scaled with the radius"
    draft.assume("rotor.chord", base.chord * scale, note)
    draft.assume("rotor.drag", base.drag * scale**3, note)
    # Small motors are heavy for their size: the bundled vehicles follow the fourth power.
    draft.assume("rotor.inertia", base.inertia * scale**4, note)
    if not _same_size(scale):
        draft.assume("arm", draft.base.arm * scale, note)
        draft.assume("drag_area", tuple(area * scale**2 for area in draft.base.drag_area), note)
        draft.assume("descent_area", draft.base.descent_area * scale**2, note)


def size_body(draft: Draft, top_speed: float, is_limit: bool) -> None:
    """Settle the mass, inertia and motors, so that the vehicle can hover.

    `top_speed` is the fastest that a rotor was seen to turn, and `is_limit` whether it was tried.
    """
    base = draft.base
    same_size = _same_size(draft[RADIUS] / base.rotor.radius)

    def lift(speed: float) -> float:
        return float(4 * draft[THRUST] * speed**2 / (draft["mass"] * GRAVITY))

    if is_limit or not same_size or top_speed > base.motor.max_speed:
        draft.assume(MAX_SPEED, top_speed, "the fastest in the data")
    if not same_size or (draft.knows(MAX_SPEED) and lift(draft[MAX_SPEED]) < 1.1):
        mass = draft["mass"] * lift(draft[MAX_SPEED]) / _USUAL_LIFT
        draft.assume("mass", mass, f"so that the rotors lift {_USUAL_LIFT} times the weight")
    if lift(draft[MAX_SPEED]) < _LEAST_LIFT:
        beyond = f"beyond the data's {top_speed:.0f} rad/s"
        if same_size and lift(base.motor.max_speed) >= _LEAST_LIFT:
            draft.assume(MAX_SPEED, base.motor.max_speed, f"the base's; {beyond}")
        else:
            speed = math.sqrt(_USUAL_LIFT / lift(1.0))
            draft.assume(MAX_SPEED, speed, f"to lift {_USUAL_LIFT} times the weight; {beyond}")
    if (most := lift(draft[MAX_SPEED])) <= 1.01:
        raise InputError(
            f"four of these rotors at {draft[MAX_SPEED]:.0f} rad/s lift {most * draft['mass']:.3g} "
            f"kg, too little to fly {draft['mass']:g} kg; lower --mass or raise --max-speed"
        )
    idle = min(base.motor.idle, 0.5 / math.sqrt(most))
    draft.assume("motor.idle", idle, "half of the command that hovers")
    growth = draft["mass"] / base.mass * (draft["arm"] / base.arm) ** 2
    inertia = tuple(map(tuple, (growth * np.array(base.inertia)).tolist()))
    draft.assume("inertia", inertia, "the base's, scaled with mass and arm squared")


def _same_size(scale: float) -> bool:
    return 1 / _SAME_SIZE <= scale <= _SAME_SIZE


def _check_rotor(thrust: float, torque: float | None, radius: float) -> None:
    merit = ideal_torque(thrust, radius) / torque if torque else _USUAL_MERIT
    if merit > 1:
        raise InputError(
            f"the torque is {1 / merit:.0%} of what an ideal rotor of radius {radius:g} m needs "
            "for this thrust; check --radius and the units, or delete the torque column"
        )
    ct = thrust * math.pi**2 / (4 * SEA_LEVEL_DENSITY * radius**4)
    if merit < 0.1 or not _USUAL_CT[0] < ct < _USUAL_CT[1]:
        message = (
            f"a rotor of radius {radius:.3g} m would have CT = {ct:.2g} and a figure of merit of "
            f"{merit:.2g}, where 0.1 and 0.5 are usual; check the units, --radius and --mass"
        )
        warnings.warn(message, InputWarning, stacklevel=2)
