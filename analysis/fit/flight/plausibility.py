"""Refuses a fit to flights that cannot be believed."""

import math
from collections.abc import Sequence

import numpy as np

from rotorloop.analysis.fit.draft import VehicleDraft
from rotorloop.analysis.fit.flight import layout
from rotorloop.analysis.fit.flight.excitation import AXIS_NAMES, Excitation
from rotorloop.analysis.fit.flight.model import FlightModel
from rotorloop.analysis.fit.flight.sampling import SampledFlight
from rotorloop.analysis.fit.sizing import GRAVITY
from rotorloop.analysis.fit.solver import rms
from rotorloop.geometry.vector import Floats
from rotorloop.scenario.errors import InputError

_GYRATION_RANGE = (0.1, 2.0)  # the radius of gyration over the arm; the bundled have 0.4 to 0.6
_SMALL_ERROR = 0.15  # of the weight; strong gusts leave this much with any model
_SAME_ERROR = 0.02  # of the weight; errors that differ less are alike
_NO_BETTER = 0.95  # of another model's error
# The slow force across the thrust that the model misses: over the measured one, and in weights.
_GUSTY_SHARE, _GUSTY_FORCE = 0.15, 0.005
_GUST_BAND = 1.0  # Hz
_BIASED_BY_GUSTS = (
    "rotor.drag",
    "rotor.lift_slope",
    "rotor.interference",
    "rotor.inertia",
    "drag_area",
    "descent_area",
)


def check_inertia(excitation: Excitation, draft: VehicleDraft) -> Excitation:
    """Refuse a frame whose size does not suit the motion; without a known size, fit no moments."""
    for i in (0, 1):
        if draft.is_known("inertia") or not excitation.shows(i):
            continue
        inertia = draft["inertia"][i][i] / excitation.axes[i].gain
        gyration = math.sqrt(inertia / draft["mass"])
        if not _GYRATION_RANGE[0] < gyration / draft.reach < _GYRATION_RANGE[1]:
            problem = (
                f"with hubs {draft.reach:.3g} m from the centre, the {AXIS_NAMES[i]} of the body "
                f"needs a radius of gyration of {gyration:.2g} m, where half of that distance is "
                "usual; check arm or rotor_positions, which are in metres, and the gyro's unit"
            )
            if layout.has_size(draft):
                raise InputError(problem)
            return excitation._replace(contradiction=problem)
    return excitation


def compare_with_base(
    fitted: FlightModel, base: FlightModel, flights: Sequence[SampledFlight]
) -> list[str]:
    """Refuse a fit that explains the forces no better than the base, or than a constant.

    A base that already explains them well is no fault, and gets a note.
    """
    base = base._replace(offset=fitted.offset, delays=fitted.delays, winds=fitted.winds)
    errors, variations = zip(*(_force_errors(fitted, flight) for flight in flights), strict=True)
    error, variation = rms(np.concatenate(errors)), rms(np.concatenate(variations))
    base_error = rms(np.concatenate([_force_errors(base, flight)[0] for flight in flights]))
    if error > _SMALL_ERROR and not error < _NO_BETTER * variation:
        rival = f"a constant force gives {variation:.0%}"
    elif not error < max(base_error / _NO_BETTER**2, base_error + _SAME_ERROR):
        rival = f"the base vehicle gives {base_error:.0%}"
    elif error < _NO_BETTER * base_error:
        return []
    else:
        return ["The base vehicle explains these forces as well as the fit does."]
    raise InputError(
        f"the fit misses the forces by {error:.0%} of the weight, and {rival}, so it is no better; "
        "check the values that you gave, that the files are free flights of one vehicle, and that "
        "their rotor speeds or commands belong to the same rows as their forces"
    )


def allow_for_gusts(
    draft: VehicleDraft, model: FlightModel, flights: Sequence[SampledFlight]
) -> list[str]:
    """Call the keys that need the airspeed assumed, if a steady wind does not explain the drag.

    The airspeed is then wrong, which biases them in every part of the data alike.
    """
    parts = []
    for flight in flights:
        if flight.has_velocity:
            forces = np.hstack([each[:, :2] for each in _force_errors(model, flight)])
            parts.append(forces - flight.fast_part(forces, _GUST_BAND))
    biased = [name for name in _BIASED_BY_GUSTS if draft.entry(name).source == "fitted"]
    if not (parts and biased):
        return []
    missed, measured = map(rms, np.hsplit(np.concatenate(parts), 2))
    if missed < max(_GUSTY_SHARE * measured, _GUSTY_FORCE):
        return []
    for name in biased:
        draft.mark_assumed(name, "gusts may have biased it")
    return [
        f"The model misses {missed / max(measured, missed):.0%} of the changes in drag, as it does "
        f"in gusts. That can put {', '.join(biased)} 40% off, and the other values of the rotors "
        "and the inertia 10% off. Fly faster, and in calm air."
    ]


def _force_errors(model: FlightModel, flight: SampledFlight) -> tuple[Floats, Floats]:
    """Return the errors of the model and of a constant, over the weight: (m, 3) each."""
    readings = model.respond(flight)
    scale = np.array([flight.has_velocity] * 2 + [1]) / (model.vehicle.mass * GRAVITY)
    measured = readings.measured_force
    error = readings.force - measured
    error[:, :2] -= error[:, :2].mean(axis=0)  # an accelerometer's bias, or a tilt of its mount
    return scale * error, scale * (measured - measured.mean(axis=0))
