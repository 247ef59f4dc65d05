"""What a fit to flights tells its user: what a value rests on, and what to fly for the rest."""

import math
from collections.abc import Iterable, Iterator, Sequence

import numpy as np

from rotorloop.analysis.fit.draft import MAX_SPEED, RADIUS, THRUST, TORQUE, DraftEntry, VehicleDraft
from rotorloop.analysis.fit.flight import layout
from rotorloop.analysis.fit.flight.excitation import AXIS_NAMES, Excitation, shows_moments
from rotorloop.analysis.fit.flight.model import FlightModel, hover_voltage
from rotorloop.analysis.fit.flight.sampling import FAST_RATE, SampledFlight
from rotorloop.analysis.fit.flight.stages.body import has_airspeed
from rotorloop.analysis.fit.flight.stages.moments import ROTOR_INERTIA
from rotorloop.analysis.fit.flight.stages.motors import CURVATURE, DEAD_BAND, LAGS
from rotorloop.analysis.fit.keys import EFFICIENCY, RESISTANCE
from rotorloop.analysis.fit.records import FlightRecord
from rotorloop.analysis.fit.records.clean import NAMES
from rotorloop.analysis.fit.records.usable import left_out_note
from rotorloop.analysis.fit.sizing import GRAVITY
from rotorloop.geometry.masks import Mask
from rotorloop.scenario.flight_logs.signals import Signal

_UNBIASED_SHARE = 0.9  # of a motion's variance; with less, the inertia comes out too high
_CUT_THROTTLE = 0.15  # of the usual mean command
_RECOVERY = 0.3  # s
_NOTABLE_DELAY = 0.004  # s
_OTHER_VOLTAGE = 0.05  # of the logs' voltage
_FAR_EXTENSION = 0.7  # a highest command below this says little of full throttle


def without_coasting(record: FlightRecord) -> FlightRecord:
    """Return the record without the times at which the throttle is cut, and just after them.

    Many speed controllers then let the rotors coast, far more slowly than they ever follow.
    """
    if record.commands is None or record.wind_is_true or record.rotors is not None:
        return record
    throttle = record.commands.mean(axis=1)
    cut = record.airborne & (throttle < _CUT_THROTTLE * np.median(throttle[record.airborne]))
    recovery = np.ones(math.ceil(_RECOVERY / record.step))
    return _without(record, np.convolve(cut, recovery)[: len(cut)] > 0, "with the throttle cut")


def without_outliers(flight: SampledFlight, outliers: Mask) -> FlightRecord:
    """Return the flight's record without the rows behind these samples, and with a note on them."""
    return _without(flight.record, flight.rows_near(outliers), "with forces far from the model's")


def _without(record: FlightRecord, rows: Mask, reason: str) -> FlightRecord:
    rows = rows & record.airborne
    if not rows.any() or rows.sum() > record.airborne.sum() / 2:
        return record
    note = left_out_note(rows, record.t, record.step, reason)
    return record._replace(airborne=record.airborne & ~rows, notes=(*record.notes, note))


def state_conditions(draft: VehicleDraft, flights: Sequence[SampledFlight]) -> None:
    """Add to each fitted key the assumed ones from which the flights cannot separate it."""

    def is_assumed(*names: str) -> bool:
        return all(draft.entry(name).source == "assumed" for name in names)

    has_speeds = any(flight.record.rotors is not None for flight in flights)
    has_current = any(flight.record.current is not None for flight in flights)
    inertia = draft.entry("inertia")
    assumed = {
        "mass": is_assumed("mass"),
        "arm": not layout.has_size(draft),
        "radius": is_assumed(RADIUS),
        "thrust coefficient": is_assumed(THRUST),
        "throttle curve": not has_speeds and is_assumed(CURVATURE, DEAD_BAND),
        "yaw inertia": inertia.source == "assumed"
        or inertia.note.endswith(("assumed", "out", "limit")),
        "chord": is_assumed("rotor.chord"),
        "efficiency": not has_current and is_assumed(EFFICIENCY),
    }
    # The power shows only the torque coefficient over the efficiency.
    of_torque = ("mass", "arm", "yaw inertia", "thrust coefficient")
    is_torque_fitted = draft.entry(TORQUE).source == "fitted"
    if is_assumed(TORQUE) and draft.entry(EFFICIENCY).source == "fitted":
        note = "gives the measured power with the assumed torque"
        draft.store(EFFICIENCY, DraftEntry(draft[EFFICIENCY], "assumed", note))
    conditions = {
        THRUST: ("mass", "throttle curve"),
        MAX_SPEED: () if has_speeds else ("mass", "thrust coefficient"),
        "inertia": ("mass", "arm", "throttle curve"),
        "center_of_mass": ("arm", "throttle curve"),
        TORQUE: of_torque,
        ROTOR_INERTIA: of_torque,
        "rotor.drag": ("mass", "thrust coefficient"),
        "rotor.lift_slope": ("mass", "radius", "chord"),
        "drag_area": ("mass",),
        "descent_area": ("mass",),
        EFFICIENCY: of_torque if is_torque_fitted else ("thrust coefficient",),
        RESISTANCE: ("efficiency",),
    }
    for name, causes in conditions.items():
        entry = draft.entry(name)
        if entry.source == "fitted" and (named := [cause for cause in causes if assumed[cause]]):
            draft.store(name, entry._replace(note=f"{entry.note}; for the assumed {_and(named)}"))


def on_fit(
    flights: Sequence[SampledFlight], draft: VehicleDraft, model: FlightModel, found: Excitation
) -> list[str]:
    """Return sentences on what the flights could not show, and on what else the fit found."""
    return [
        *_on_motors(flights, draft, model),
        *_on_moments(flights, draft, found),
        *_on_air(flights, model),
        *_on_delay(flights, model, found),
    ]


def slowest_signal(flight: SampledFlight, signal: Signal | None = None) -> str:
    """Name the signal that makes a flight too slow for its moments, with its rate."""
    name = min((signal or flight.input, "angular_velocity"), key=flight.rate)
    return f"{NAMES[name]} at {flight.rate(name):.3g} Hz"


def _on_motors(
    flights: Sequence[SampledFlight], draft: VehicleDraft, model: FlightModel
) -> Iterator[str]:
    commanded = [flight for flight in flights if flight.record.commands is not None]
    if not commanded:
        yield "Without the motor commands there is no throttle curve and no motor lag. Log them."
        return
    if draft.entry(THRUST).source == "assumed" and draft.entry(MAX_SPEED).source == "fitted":
        ratio = model.vehicle.max_thrust() / (draft["mass"] * GRAVITY)
        yield (
            "Without rotor speeds the flights show only thrust_coefficient times max_speed "
            f"squared: a full thrust of {ratio:.2g} times the weight. Log the speeds, or give "
            "--max-speed, to tell the two apart."
        )
    highest = max(np.percentile(np.asarray(f.record.commands)[f.rows], 99) for f in commanded)
    if not (draft.is_known(CURVATURE) or draft.is_known(DEAD_BAND)):
        yield "The thrust is too steady to show the throttle curve. Fly sharp climbs and drops."
    if highest < _FAR_EXTENSION and draft.entry(MAX_SPEED).source == "fitted":
        yield (
            f"The commands stay below {highest:.2f}, so the thrust at full throttle is a far "
            "extrapolation. Add a few short bursts of full throttle."
        )
    if not all(map(draft.is_known, LAGS)):
        if all(min(f.rate("commands"), f.rate("angular_velocity")) < FAST_RATE for f in commanded):
            yield (
                f"With the {slowest_signal(commanded[0], 'commands')} the log is too slow for the "
                "motor lag. Log commands and IMU at 100 Hz or more."
            )
        else:
            yield "The flights are too gentle for the motor lag. Fly quick steps of the throttle."
    voltages = [f.record.voltage[f.rows] for f in flights if f.record.voltage is not None]
    if model.vehicle.battery:
        own = hover_voltage(model.vehicle, model.scenario.world.air_density)
        if len(voltages) < len(flights):
            yield f"A log without a voltage is taken to have flown at {own:.3g} V."
        logged = float(np.median(np.concatenate(voltages))) if voltages else own
        if abs(own / logged - 1) > _OTHER_VOLTAGE:
            yield (
                f"The logs flew at {logged:.3g} V. The vehicle starts to hover at {own:.3g} V; "
                "change vehicle.battery.charge to fly it as it was."
            )


def _on_moments(
    flights: Sequence[SampledFlight], draft: VehicleDraft, found: Excitation
) -> Iterator[str]:
    values = "the inertia, the torque coefficient and the rotors' inertia"
    if found.contradiction:
        yield f"The moments are not fitted, because {found.contradiction}."
    elif not any(flight.is_fast for flight in flights):
        yield (
            f"With the {slowest_signal(flights[0])} the log is too slow for {values}. Log the "
            "gyro, and the commands or rotor speeds, at 100 Hz or more."
        )
    elif not any(map(shows_moments, flights)):
        yield f"Without the speed of each rotor, or the commands, {values} cannot be fitted."
    else:
        yield from _on_gentle_axes(draft, found)


def _on_gentle_axes(draft: VehicleDraft, found: Excitation) -> Iterator[str]:
    def shares(axes: Iterable[int]) -> str:
        return _and([f"{found.axes[i].share:.0%} of the {AXIS_NAMES[i]}" for i in axes])

    tilt = [0, 1] if draft.entry("inertia").source != "given" else []
    if gentle := [i for i in tilt if not found.shows(i)]:
        yield (
            f"The flights are too gentle for the inertia: the rotors explain only {shares(gentle)} "
            "acceleration. Rock the vehicle quickly, some 20 degrees each way, for 10 s about each "
            "axis."
        )
    if biased := [i for i in tilt if found.shows(i) and found.axes[i].share < _UNBIASED_SHARE]:
        excess = 1 / min(found.axes[i].share for i in biased) - 1
        yield (
            f"The rotors explain {shares(biased)} acceleration, so the inertia may be up to "
            f"{excess:.0%} too high. Rock the vehicle harder to narrow that."
        )
    if not draft.is_known(TORQUE):
        yield (
            "The flights are too gentle in yaw for the torque coefficient. Turn left and right at "
            "full stick, for about a second each way, for 10 s."
        )
    if draft.entry("inertia").source == "fitted" and not layout.has_size(draft):
        yield "The flights show only the inertia over the arm. Measure the arm, and --set arm=M."


def _on_air(flights: Sequence[SampledFlight], model: FlightModel) -> Iterator[str]:
    if not any(flight.has_velocity for flight in flights):
        yield (
            "Without a velocity there is no drag, and the force's error is that along the thrust. "
            "Log the velocity and the attitude."
        )
    elif not has_airspeed(flights):
        yield "The flights are too slow for the drag. Fly fast along each body axis, up and down."
        if model.winds:
            yield "A hover shows only the wind times the drag, so the wind is no measurement."


def _on_delay(
    flights: Sequence[SampledFlight], model: FlightModel, found: Excitation
) -> Iterator[str]:
    commanded = [f for f in flights if f.is_fast and f.input == "commands"]
    if commanded and any(map(found.shows, (0, 1))):
        delay = model.delay(commanded[0], "gyro")
        if delay > _NOTABLE_DELAY:
            yield (
                f"Beside the motors' lag, the gyro answers a command {1e3 * delay:.0f} ms late. "
                "That is not in the vehicle file; to fly with it, set controller.delay or "
                "sensors.imu.delay."
            )


def _and(words: Sequence[str]) -> str:
    return " and ".join(filter(None, (", ".join(words[:-1]), words[-1])))
