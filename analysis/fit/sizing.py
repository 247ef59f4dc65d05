"""Assumed values for what the data does not show: the base vehicle's, scaled to the rotors."""

import math
import warnings

import numpy as np

from rotorloop.analysis.fit.draft import MAX_SPEED, RADIUS, THRUST, VehicleDraft
from rotorloop.scenario.errors import InputError, InputWarning
from rotorloop.scenario.vehicle import SEA_LEVEL_DENSITY, ideal_torque

GRAVITY = 9.81  # m/s^2

_SAME_SIZE_RATIO = 1.2  # rotors within this factor of the base's radius keep the base's frame
_MIN_THRUST_TO_WEIGHT, _TYPICAL_THRUST_TO_WEIGHT = 1.5, 2.2  # at full speed
_MAX_MERIT, _TYPICAL_MERIT = 0.85, 0.6  # figure of merit: ideal over real power, in still air
_PLAUSIBLE_CT = (0.02, 0.4)  # wider than any propeller's T / (rho n^2 D^4)


def size_rotor(draft: VehicleDraft, thrust: float, torque: float | None = None) -> None:
    """Scale the rotor and the frame to suit these rough thrust and torque coefficients."""
    base = draft.base.rotor
    draft.assume(THRUST, thrust, "plain k w^2")
    scale = (thrust / base.thrust_coefficient) ** 0.25
    if not _same_size(scale):
        draft.assume(RADIUS, base.radius * scale, "the base's, scaled to give this thrust")
    if torque:
        merit = ideal_torque(thrust, draft[RADIUS]) / torque
        if merit > _MAX_MERIT:
            radius = draft[RADIUS] * merit / _TYPICAL_MERIT
            draft.assume(RADIUS, radius, "large enough for this thrust from this torque")
    if not 0.002 < draft[RADIUS] < 5:
        raise InputError(
            f"the data implies rotors of radius {draft[RADIUS]:.2g} m; check its units and --radius"
        )
    _check_rotor(thrust, torque, draft[RADIUS])

    scale = draft[RADIUS] / base.radius
    note = "the base's, scaled with the radius"
    draft.assume("rotor.chord", base.chord * scale, note)
    draft.assume("rotor.drag", base.drag * scale**3, note)
    # Small motors are heavy for their size: the bundled vehicles follow the fourth power.
    draft.assume("rotor.inertia", base.inertia * scale**4, note)
    if not _same_size(scale):
        draft.assume("arm", draft.base.arm * scale, note)
        draft.assume("drag_area", tuple(area * scale**2 for area in draft.base.drag_area), note)
        draft.assume("descent_area", draft.base.descent_area * scale**2, note)


def size_body(draft: VehicleDraft, top_speed: float, is_limit: bool) -> None:
    """Choose the mass, inertia and motor limits that are not known, so that the vehicle can hover.

    `top_speed` is the highest rotor speed in the data. `is_limit` says whether the motor was run up
    to its limit, as on a thrust stand.
    """
    base = draft.base
    same_size = _same_size(draft[RADIUS] / base.rotor.radius)

    def thrust_to_weight(speed: float) -> float:
        return float(4 * draft[THRUST] * speed**2 / (draft["mass"] * GRAVITY))

    if is_limit or not same_size or top_speed > base.motor.max_speed:
        draft.assume(MAX_SPEED, top_speed, "the fastest in the data")
    if not same_size or (draft.is_known(MAX_SPEED) and thrust_to_weight(draft[MAX_SPEED]) < 1.1):
        mass = draft["mass"] * thrust_to_weight(draft[MAX_SPEED]) / _TYPICAL_THRUST_TO_WEIGHT
        draft.assume(
            "mass", mass, f"so that the rotors lift {_TYPICAL_THRUST_TO_WEIGHT} times the weight"
        )
    if thrust_to_weight(draft[MAX_SPEED]) < _MIN_THRUST_TO_WEIGHT:
        beyond = f"beyond the data's {top_speed:.0f} rad/s"
        if same_size and thrust_to_weight(base.motor.max_speed) >= _MIN_THRUST_TO_WEIGHT:
            draft.assume(MAX_SPEED, base.motor.max_speed, f"the base's; {beyond}")
        else:
            speed = math.sqrt(_TYPICAL_THRUST_TO_WEIGHT / thrust_to_weight(1.0))
            draft.assume(
                MAX_SPEED, speed, f"to lift {_TYPICAL_THRUST_TO_WEIGHT} times the weight; {beyond}"
            )
    max_ratio = thrust_to_weight(draft[MAX_SPEED])
    if max_ratio <= 1.01:
        raise InputError(
            f"four of these rotors at {draft[MAX_SPEED]:.0f} rad/s lift "
            f"{max_ratio * draft['mass']:.3g} kg, too little to fly {draft['mass']:g} kg; "
            "lower --mass or raise --max-speed"
        )
    idle = min(base.motor.idle, 0.5 / math.sqrt(max_ratio))
    draft.assume("motor.idle", idle, "half of the command that hovers")
    inertia_scale = draft["mass"] / base.mass * (draft["arm"] / base.arm) ** 2
    inertia = tuple(map(tuple, (inertia_scale * np.array(base.inertia)).tolist()))
    draft.assume("inertia", inertia, "the base's, scaled with mass and arm squared")


def _same_size(scale: float) -> bool:
    return 1 / _SAME_SIZE_RATIO <= scale <= _SAME_SIZE_RATIO


def _check_rotor(thrust: float, torque: float | None, radius: float) -> None:
    """Refuse coefficients that no rotor of this radius can have, and warn of unusual ones."""
    merit = ideal_torque(thrust, radius) / torque if torque else _TYPICAL_MERIT
    if merit > 1:
        raise InputError(
            f"the torque is {1 / merit:.0%} of what an ideal rotor of radius {radius:g} m needs "
            "for this thrust; check --radius and the units, or delete the torque column"
        )
    ct = thrust * math.pi**2 / (4 * SEA_LEVEL_DENSITY * radius**4)
    if merit < 0.1 or not _PLAUSIBLE_CT[0] < ct < _PLAUSIBLE_CT[1]:
        message = (
            f"a rotor of radius {radius:.3g} m would have CT = {ct:.2g} and a figure of merit of "
            f"{merit:.2g}, where 0.1 and 0.5 are usual; check the units, --radius and --mass"
        )
        warnings.warn(message, InputWarning, stacklevel=2)
