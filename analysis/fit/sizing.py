"""Assumed values for what the data does not show: the base vehicle's, scaled to the rotors."""

import math

import numpy as np

from rotorloop.analysis.fit.draft import FROM_BASE, HUBS, MAX_SPEED, RADIUS, THRUST, VehicleDraft
from rotorloop.analysis.fit.keys import BATTERY_KEYS, NEUTRAL, sensor_keys
from rotorloop.geometry.vector import Floats
from rotorloop.scenario.errors import InputError, warn
from rotorloop.scenario.vehicle import MIN_THRUST_TO_WEIGHT, SEA_LEVEL_DENSITY, ideal_torque

GRAVITY = 9.81  # m/s^2

_SAME_SIZE_RATIO = 1.2  # rotors within this factor of the base's radius keep the base's frame
_LOW_THRUST_TO_WEIGHT, _TYPICAL_THRUST_TO_WEIGHT = 1.5, 2.2  # at full speed
_MAX_MERIT, _TYPICAL_MERIT = 0.85, 0.6  # figure of merit: ideal over real power, in still air
_MIN_MERIT = 0.1
_USUAL_CT, _POSSIBLE_CT = (0.02, 0.4), (0.012, 0.8)  # T / (rho n^2 D^4)
_MAX_TIP_SPEED = 340.0  # m/s; the speed of sound
_MAX_GUESSED_TIP_SPEED = 280.0  # m/s; with an assumed radius, a faster tip shows a wrong speed
_CHECK_SPEEDS = "check the units and --radius, and if the speeds are electrical RPM, give --poles"
_PACK_ENERGY = 35.0  # W h for each kg of the vehicle: a quarter of its mass, at 140 W h/kg
_NOMINAL_CELL_VOLTAGE = 3.7  # V
_MAX_CELL_VOLTAGE = 4.37  # V; a full high-voltage cell, with a meter's error


def size_rotor(
    draft: VehicleDraft, thrust: float, torque: float | None = None, advice: str = _CHECK_SPEEDS
) -> None:
    """Scale the rotor and the frame to suit these rough thrust and torque coefficients.

    `advice` says what to check if no rotor can have them.
    """
    base = draft.base.rotor
    draft.assume(THRUST, thrust, "plain k w^2")
    scale = (thrust / base.thrust_coefficient) ** 0.25
    if not same_size(scale):
        draft.assume(RADIUS, base.radius * scale, "the base's, scaled to give this thrust")
    if torque:
        merit = ideal_torque(thrust, draft[RADIUS]) / torque
        if merit > _MAX_MERIT:
            radius = draft[RADIUS] * merit / _TYPICAL_MERIT
            draft.assume(RADIUS, radius, "large enough for this thrust from this torque")
    if not 0.002 < draft[RADIUS] < 5:
        raise InputError(f"the data implies rotors of radius {draft[RADIUS]:.2g} m; {advice}")
    _check_rotor(thrust, torque, draft[RADIUS], advice)

    scale = draft[RADIUS] / base.radius
    note = "the base's, scaled with the radius"
    draft.assume("rotor.chord", base.chord * scale, note)
    draft.assume("rotor.drag", base.drag * scale**3, note)
    # Small motors are heavy for their size: the bundled vehicles follow the fourth power.
    draft.assume("rotor.inertia", base.inertia * scale**4, note)
    if not same_size(scale):
        _scale_frame(draft, scale, note)
        draft.assume("drag_area", tuple(area * scale**2 for area in draft.base.drag_area), note)
        draft.assume("descent_area", draft.base.descent_area * scale**2, note)


def _scale_frame(draft: VehicleDraft, scale: float, note: str) -> None:
    """Scale the base's points, and leave out its supply, which suits other motors."""
    base = draft.base
    if base.arm:
        draft.assume("arm", base.arm * scale, note)
    else:
        draft.assume(HUBS, scale * np.array(base.rotor_positions), note)
    draft.assume("center_of_mass", scale * np.array(base.center_of_mass), note)
    for name, value in sensor_keys(base.preset).items():
        if value and name.endswith((".position", ".mount")):
            draft.assume(name, scale * np.array(value), note)
    for name in (*BATTERY_KEYS, "motor.voltage"):
        if draft.entry(name).note == FROM_BASE:
            draft.assume(name, NEUTRAL.get(name), "")


def size_body(draft: VehicleDraft, top_speed: float, is_limit: bool) -> None:
    """Choose the mass, inertia and motor limits that are not known, so that the vehicle can hover.

    `top_speed` is the highest rotor speed in the data. `is_limit` says whether the motor was run up
    to its limit, as on a thrust stand.
    """
    base = draft.base
    is_same_size = same_size(draft[RADIUS] / base.rotor.radius)

    frame = draft.vehicle({}, validate=False).frame
    if frame.problem:
        raise InputError(f"the vehicle cannot be controlled: {frame.problem}")

    def thrust_to_weight(speed: float) -> float:
        return float(draft[THRUST] * speed**2 / (frame.hover_share * draft["mass"] * GRAVITY))

    if is_limit or not is_same_size or top_speed > base.motor.max_speed:
        draft.assume(MAX_SPEED, top_speed, "the fastest in the data")
    if not is_same_size or (draft.is_known(MAX_SPEED) and thrust_to_weight(draft[MAX_SPEED]) < 1.1):
        mass = draft["mass"] * thrust_to_weight(draft[MAX_SPEED]) / _TYPICAL_THRUST_TO_WEIGHT
        draft.assume(
            "mass", mass, f"so that the rotors lift {_TYPICAL_THRUST_TO_WEIGHT} times the weight"
        )
    if thrust_to_weight(draft[MAX_SPEED]) < _LOW_THRUST_TO_WEIGHT:
        beyond = f"beyond the data's {top_speed:.0f} rad/s"
        if is_same_size and thrust_to_weight(base.motor.max_speed) >= _LOW_THRUST_TO_WEIGHT:
            draft.assume(MAX_SPEED, base.motor.max_speed, f"the base's; {beyond}")
        else:
            speed = math.sqrt(_TYPICAL_THRUST_TO_WEIGHT / thrust_to_weight(1.0))
            draft.assume(
                MAX_SPEED, speed, f"to lift {_TYPICAL_THRUST_TO_WEIGHT} times the weight; {beyond}"
            )
    max_ratio = thrust_to_weight(draft[MAX_SPEED])
    if max_ratio <= MIN_THRUST_TO_WEIGHT:
        raise InputError(
            f"four of these rotors at {draft[MAX_SPEED]:.0f} rad/s lift "
            f"{max_ratio * draft['mass']:.3g} kg, too little to fly {draft['mass']:g} kg; "
            "lower --mass or raise --max-speed"
        )
    idle = min(base.motor.idle, 0.5 / math.sqrt(max_ratio))
    draft.assume("motor.idle", idle, "half of the command that hovers")
    inertia_scale = draft["mass"] / base.mass * (draft.reach / (base.arm or base.frame.reach)) ** 2
    inertia = tuple(map(tuple, (inertia_scale * np.array(base.inertia)).tolist()))
    draft.assume("inertia", inertia, "the base's, scaled with mass and arm squared")
    _size_battery(draft)


def count_cells(voltage: float) -> int:
    """Return the smallest number of cells that can give `voltage`."""
    return min(max(math.ceil(voltage / _MAX_CELL_VOLTAGE), 1), 32)


def assume_battery(draft: VehicleDraft, voltages: Floats) -> None:
    """Give the vehicle a battery that suits measured voltages. `size_body` adds its capacity."""
    cells = count_cells(float(np.nanpercentile(voltages, 99)))
    draft.assume("battery.cells", cells, "from the highest voltage")


def _size_battery(draft: VehicleDraft) -> None:
    """Complete a battery of which only a part is known, and refuse one that cannot lift."""
    if not draft["battery.cells"] and any(draft.is_known(k) and draft[k] for k in BATTERY_KEYS):
        if not draft["motor.voltage"]:
            raise InputError("the data shows no voltage; add --set battery.cells=N")
        draft.assume("battery.cells", count_cells(draft["motor.voltage"]), "from the voltage")
    if cells := draft["battery.cells"]:
        if not draft["battery.capacity"]:
            capacity = min(_PACK_ENERGY * draft["mass"] / (cells * _NOMINAL_CELL_VOLTAGE), 100.0)
            draft.assume("battery.capacity", capacity, "a pack of a quarter of the mass")
        lift = draft.vehicle({}, validate=False).max_thrust() / GRAVITY
        if lift <= MIN_THRUST_TO_WEIGHT * draft["mass"]:
            raise InputError(
                f"on this battery the rotors lift {lift:.3g} kg, too little to fly "
                f"{draft['mass']:g} kg; check --mass, battery.cells and battery.resistance"
            )


def same_size(scale: float) -> bool:
    """True if rotors `scale` times as large as the base's can keep its frame."""
    return 1 / _SAME_SIZE_RATIO <= scale <= _SAME_SIZE_RATIO


def _check_rotor(thrust: float, torque: float | None, radius: float, advice: str) -> None:
    """Refuse coefficients that no rotor of this radius can have, and warn of unusual ones."""
    merit = ideal_torque(thrust, radius) / torque if torque else _TYPICAL_MERIT
    if merit > 1:
        raise InputError(
            f"the torque is {1 / merit:.0%} of what an ideal rotor of radius {radius:g} m needs "
            "for this thrust; check --radius and the units, or delete the torque column"
        )
    ct = thrust * math.pi**2 / (4 * SEA_LEVEL_DENSITY * radius**4)
    rotor = f"a rotor of radius {radius:.3g} m would have"
    problem = f"{rotor} CT = {ct:.2g}, where 0.1 is usual; {advice}"
    if not _POSSIBLE_CT[0] < ct < _POSSIBLE_CT[1]:
        raise InputError(problem)
    if merit < _MIN_MERIT:
        raise InputError(f"{rotor} a figure of merit of {merit:.2g}, where 0.5 is usual; {advice}")
    if not _USUAL_CT[0] < ct < _USUAL_CT[1]:
        warn(problem)


def check_tip_speed(draft: VehicleDraft, top_speed: float, advice: str = _CHECK_SPEEDS) -> None:
    """Refuse a rotor speed, in rad/s, that no rotor of the draft's radius reaches."""
    tip_speed = top_speed * draft[RADIUS]
    if tip_speed > (_MAX_TIP_SPEED if draft.is_known(RADIUS) else _MAX_GUESSED_TIP_SPEED):
        raise InputError(
            f"at {top_speed * 30 / math.pi:,.0f} RPM the tips of a rotor of radius "
            f"{draft[RADIUS]:.3g} m would move at Mach {tip_speed / _MAX_TIP_SPEED:.2g}; "
            f"{advice}"
        )
