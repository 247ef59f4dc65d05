"""The vehicle from which a fit to flights starts: what the logs state, at a fitting size."""

import math
from collections.abc import Sequence

import numpy as np

from rotorloop.analysis.fit.draft import HUBS, MAX_SPEED, RADIUS, THRUST, DraftEntry, VehicleDraft
from rotorloop.analysis.fit.flight import layout
from rotorloop.analysis.fit.flight.model import hover_speed
from rotorloop.analysis.fit.flight.stages.motors import CURVATURE, DEAD_BAND
from rotorloop.analysis.fit.records import FlightRecord
from rotorloop.analysis.fit.robust import robust_ratio
from rotorloop.analysis.fit.sizing import GRAVITY, check_tip_speed, same_size, size_rotor
from rotorloop.scenario.errors import InputError, warn
from rotorloop.scenario.motor import speed_at
from rotorloop.scenario.vehicle import SEA_LEVEL_DENSITY

# The bundled vehicles' rotors, from 30 g to 4 kg, have a radius of 0.105 m times mass^0.42.
_RADIUS_OF_1_KG, _SIZE_EXPONENT = 0.105, 0.42
_SMALLEST_ROTOR = 0.5  # of that radius; a racer has 0.7, and electrical RPM would show as 0.4
_HOVER_POWER = 150.0  # W for each kg; usual of quadrotors
_TOP_OVER_HOVER = 1.5  # of the rotor speed
_SAME_MASS = 2.0  # the base keeps its mass, if the log suggests one within this factor
_MAX_RADIUS = 0.65  # of the arm; at 0.71 the rotors of an X touch
# The mass over that which is usual for the frame; the bundled vehicles have 0.7 to 1.6.
_POSSIBLE_LOADING = (0.005, 20.0)
_HEAVIEST_WITHOUT_SIZE = 20.0  # kg; the lightest quadrotors weigh more than this many grams


def air_density_of(records: Sequence[FlightRecord]) -> float:
    """Return the air density that the logs state, or else that at sea level."""
    stated = [r.metadata.get("air_density") or r.stated.air_density for r in records]
    return float(np.mean([each for each in stated if each] or [SEA_LEVEL_DENSITY]))


def adopt_logs(records: Sequence[FlightRecord], draft: VehicleDraft) -> None:
    """Copy into `draft` the mass, the sizes and the throttle curve that the logs state."""
    with_metadata = [record for record in records if record.metadata]
    for record in with_metadata:
        if record.metadata != with_metadata[0].metadata:
            raise InputError(
                f"{record.label}: has another mass, radius or air density than "
                f"{with_metadata[0].label}; fit them apart"
            )
        for name in ("mass", RADIUS):
            draft.measure(name, record.metadata[name], "from the log")
    for record in records:
        layout.adopt_size(record, draft)
        if (expo := record.stated.thrust_expo) and not draft[CURVATURE]:
            draft.assume(CURVATURE, 1 - min(expo, 1.0), "near the autopilot's own thrust curve")
    if not draft.is_known("mass"):
        _assume_mass(records, draft)
    else:
        _check_mass(draft)


def _usual_mass(draft: VehicleDraft) -> float:
    """Return the base's mass, scaled to the size of the draft's frame."""
    return float(draft.base.mass * (draft.reach / draft.base.frame.reach) ** (1 / _SIZE_EXPONENT))


def _check_mass(draft: VehicleDraft) -> None:
    """Refuse a mass that does not suit the frame. The forces cannot: they scale with the mass."""
    mass, heaviest = draft["mass"], max(_HEAVIEST_WITHOUT_SIZE, _SAME_MASS * draft.base.mass)
    if not any(draft.entry(name).source == "given" for name in ("mass", "arm", HUBS)):
        return
    if layout.has_size(draft):
        usual = _usual_mass(draft)
        if not _POSSIBLE_LOADING[0] < mass / usual < _POSSIBLE_LOADING[1]:
            raise InputError(
                f"a mass of {mass:g} kg does not suit hubs {draft.reach:.3g} m from the centre, "
                f"for which {usual:.2g} kg is usual; check --mass, which is in kg, and arm or "
                "rotor_positions, which are in metres"
            )
    elif mass > heaviest and not draft.is_known(RADIUS):
        raise InputError(
            f"--mass {mass:g}: is in kg, so for {mass:g} g give {mass / 1000:g}; if the vehicle "
            f"does weigh {mass:g} kg, give its size too, with --set arm=M or --radius"
        )


def _sizing_advice(draft: VehicleDraft, has_speeds: bool) -> str:
    """Say what to check if no rotor suits the flights. Their thrust is only known by the mass."""
    mass = f"{draft['mass']:g} kg"
    is_guess = draft.entry("mass").source == "assumed"
    advice = f"that is to lift {mass}, so {'give' if is_guess else 'check'} --mass, in kg"
    options = {RADIUS: "--radius, in m"}
    if not has_speeds:
        options |= {MAX_SPEED: "--max-speed, in rad/s", THRUST: THRUST}
    for name, option in options.items():
        if draft.entry(name).source == "given":
            advice += f", and check {option}"
    return f"{advice}; if the speeds are electrical RPM, give --poles" if has_speeds else advice


def _assume_mass(records: Sequence[FlightRecord], draft: VehicleDraft) -> None:
    base, origin = draft.base, "the base's "
    powers = [
        np.median((r.voltage * r.current)[r.airborne])
        for r in records
        if r.voltage is not None and r.current is not None
    ]
    mass, note = base.mass, ""
    if layout.has_size(draft):
        mass, note = _usual_mass(draft), "usual for a frame of this size"
    elif powers and min(powers) > 1:
        mass, note = float(np.mean(powers)) / _HOVER_POWER, "usual for the power that was drawn"
    if not 1 / _SAME_MASS < mass / base.mass < _SAME_MASS:
        draft.assume("mass", float(f"{mass:.2g}"), note)
        origin = "a guess of "
    draft.hold("mass")
    warn(
        f"a flight shows only force over mass, and {origin}{draft['mass']:g} kg is assumed; "
        "give --mass"
    )


def size_to_speeds(records: Sequence[FlightRecord], draft: VehicleDraft, density: float) -> float:
    """Size the rotors to suit their measured speeds, and return the top speed in rad/s."""
    speeds = np.concatenate([r.rotors[r.airborne] for r in records if r.rotors is not None])
    lift = np.concatenate(
        [r.specific_force[r.airborne, 2] for r in records if r.rotors is not None]
    )
    squares = 4 * np.nanmean(speeds**2, axis=1)
    thrust = draft["mass"] / robust_ratio(squares, np.maximum(lift, 1e-9))
    if not (thrust > 0 and np.median(lift) > 0):
        raise InputError(
            f"{records[0].label}: shows no thrust along the body's z; check its frames"
        )
    advice = _sizing_advice(draft, has_speeds=True)
    size_rotor(draft, thrust * SEA_LEVEL_DENSITY / density, advice=advice)
    top_speed = float(np.nanpercentile(speeds, 99.9))
    check_tip_speed(draft, top_speed, advice)
    usual_radius = _RADIUS_OF_1_KG * draft["mass"] ** _SIZE_EXPONENT
    is_guess = not draft.is_known(RADIUS) and draft.entry("mass").source != "assumed"
    if is_guess and draft[RADIUS] < _SMALLEST_ROTOR * usual_radius:
        raise InputError(
            f"{draft['mass']:g} kg would hover at {np.nanmedian(speeds) * 30 / math.pi:,.0f} RPM, "
            f"which suits rotors of only {2e3 * draft[RADIUS]:.0f} mm; check --mass, in kg; if "
            "the speeds are electrical RPM, give --poles; if the rotors are so small, give --radius"
        )
    return top_speed


def size_to_commands(draft: VehicleDraft, hover_drive: float, density: float) -> float:
    """Size the rotors without their speeds, and return a likely top speed in rad/s."""
    advice = _sizing_advice(draft, has_speeds=False)
    _size_without_speeds(draft, hover_drive, density, advice)
    top_speed = _TOP_OVER_HOVER * hover_speed(draft.vehicle({}, validate=False), density)
    check_tip_speed(draft, draft[MAX_SPEED] if draft.is_known(MAX_SPEED) else top_speed, advice)
    return top_speed


def _size_without_speeds(
    draft: VehicleDraft, hover_drive: float, density: float, advice: str
) -> None:
    """Size the rotors by the thrust coefficient, the top speed, the radius, or the mass."""
    base = draft.base
    if draft.is_known(THRUST):
        size_rotor(draft, draft[THRUST], advice=advice)
        return
    if draft.is_known(MAX_SPEED):
        speed = draft[MAX_SPEED] * speed_at(hover_drive, draft[DEAD_BAND], draft[CURVATURE])
        weight = draft["mass"] * GRAVITY * SEA_LEVEL_DENSITY / density
        size_rotor(draft, weight / (4 * max(speed, 1.0) ** 2), advice=advice)
        return
    scale = (draft["mass"] / base.mass) ** _SIZE_EXPONENT
    if draft.is_known(RADIUS):
        scale = draft[RADIUS] / base.rotor.radius
    else:
        if layout.has_size(draft):
            scale = min(scale, _MAX_RADIUS * draft.reach / base.rotor.radius)
        scale = 1.0 if same_size(scale) else scale
    size_rotor(draft, base.rotor.thrust_coefficient * scale**4, advice=advice)
    if scale != 1:
        draft.store(
            THRUST, DraftEntry(draft[THRUST], "assumed", "the base's, scaled with the radius")
        )
        if not draft.is_known(RADIUS):
            note = "the base's, scaled to suit the mass and the frame"
            draft.store(RADIUS, DraftEntry(draft[RADIUS], "assumed", note))
