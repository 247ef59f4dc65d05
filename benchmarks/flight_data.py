"""Checks of `rotorloop fit flight` and `fit check` on real logs, for validate.py."""

import contextlib
import itertools
import tempfile
import warnings
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np
from rivals import fit_lumped, fit_lumped_turns

import rotorloop
from rotorloop.analysis.fit.draft import THRUST, VehicleDraft
from rotorloop.analysis.fit.flight.check import check_vehicle
from rotorloop.analysis.fit.flight.fit import fit_flights
from rotorloop.analysis.fit.flight.model import FlightModel
from rotorloop.analysis.fit.flight.sampling import SampledFlight
from rotorloop.analysis.fit.flight.scores import QUICK
from rotorloop.analysis.fit.records import FlightRecord, read_record
from rotorloop.analysis.fit.solver import rms
from rotorloop.analysis.fit.vehicle_file import vehicle_file
from rotorloop.scenario.errors import InputWarning

LAG_RANGE = (0.06, 0.09)  # s
ROLL_INERTIA_RANGE = (1.0e-5, 1.4e-5)  # kg m^2
GLITCH_THRUST, GLITCH_TOLERANCE = 3.73e-8, 0.01  # N s^2, and of itself

BARE_CRAZYFLIE = {"mass": 0.027, "arm": 0.028 * 2**0.5}
CRAZYFLIE_WITH_DECKS = {"mass": 0.0347, "arm": 0.046}  # the arm is assumed
COMPARED = ("smoothed_force", "angular_acceleration", "quick_angular_acceleration")
PREDICTED = ("position", "position_at_logged_attitude", "attitude")


@contextlib.contextmanager
def written(draft: VehicleDraft) -> Iterator[Path]:
    """Yield the path of the draft's vehicle file."""
    with tempfile.TemporaryDirectory() as folder:
        vehicle = Path(folder) / "fitted.toml"
        vehicle.write_text(vehicle_file(draft, "fitted"))
        yield vehicle


def glitches(data: Path) -> Iterator[bool]:
    draft = VehicleDraft("heavy", {"mass": 0.045})
    fit_flights([read_record(data / "other-forms" / "flight_with_rpm_glitches.csv")], draft)
    print(f"A flight with glitches in its rotor speeds: k {draft[THRUST]:.4g} N s^2")
    yield abs(draft[THRUST] / GLITCH_THRUST - 1) <= GLITCH_TOLERANCE


def crazyflie_commands(data: Path) -> Iterator[bool]:
    records = [read_record(data / "logs" / f"crazyflie_sysid_log{n}") for n in (10, 15, 16)]
    print("Crazyflie from commands alone: motor lags in s, and inertia in kg m^2")
    for base in ("heavy", "crazyflie"):
        draft = VehicleDraft(base, BARE_CRAZYFLIE)
        fit_flights(records, draft)
        lags, inertia = ("motor.lag_up", "motor.lag_down"), np.diag(draft["inertia"])
        figures = [f"{draft[lag]:.3f}" for lag in lags] + [f"{each:.3g}" for each in inertia]
        print(f"  on {base:12}" + "  ".join(figures))
        yield all(draft.entry(name).source == "fitted" for name in (*lags, "inertia"))
        yield all(LAG_RANGE[0] <= draft[lag] <= LAG_RANGE[1] for lag in lags)
        yield ROLL_INERTIA_RANGE[0] <= inertia[0] <= ROLL_INERTIA_RANGE[1]


def as_the_fit_sees(model: FlightModel, flight: SampledFlight) -> FlightRecord:
    """Return the samples with which `model` is compared, so that a rival gets the very same."""
    response, count = model.respond(flight), len(flight.t)
    return FlightRecord(
        flight.record.label,
        flight.t,
        flight.airspeed,
        flight.at(flight.angular_velocity, model.delay(flight, "gyro")),
        response.measured_angular_acceleration,
        flight.up,
        flight.height,
        response.rotors,
        response.measured_force / model.vehicle.mass,
        np.full(count, True),
        "",
        {},
    )


def crazyflie_speeds(data: Path) -> Iterator[bool]:
    """Fit to one log and check on the other. The figures have no bound."""
    records = [read_record(data / "logs" / f"crazyflie_rpm_jana{n}") for n in ("02", "30")]
    print("Crazyflie with rotor speeds: RMS error of force in mN, and of angular acceleration in")
    print(f"rad/s^2, in all and over {QUICK:g} Hz")
    for first, second in itertools.permutations(records):
        draft = VehicleDraft("crazyflie", CRAZYFLIE_WITH_DECKS)
        fit = fit_flights([first], draft)
        with written(draft) as vehicle:
            (check,) = check_vehicle(str(vehicle), [second])
        ours, plain = zip(*(check.scores[name].rms() for name in COMPARED), strict=True)
        rows = {"no model": plain, "rotorloop": ours}

        fitted, checked = SampledFlight(fit.records[0]), SampledFlight(second)
        training = as_the_fit_sees(fit.model, fitted)
        left_out = as_the_fit_sees(fit.model._replace(delays={}), checked)
        forces = fit_lumped([training], draft["mass"], body_drag=True, fit_offset=True)
        bands = [partial(fitted.fast_part, frequency=a.frequency) for a in fit.excitation.axes]
        for name, each in (("lumped, in the same bands", bands), ("lumped, least squares", None)):
            turns = fit_lumped_turns(training, each).residuals(left_out)
            errors = forces.residuals(left_out), turns, checked.fast_part(turns, QUICK)
            rows[name] = tuple(map(rms, errors))

        print(f"  fitted to {Path(first.label).name}, checked on {Path(second.label).name}")
        print(f"    lag {draft['motor.lag_up']:.3f} s, roll inertia {draft['inertia'][0][0]:.3g}")
        for name, (force, turn, quick) in rows.items():
            print(f"    {name:28}{1e3 * force:6.1f}{turn:7.2f}{quick:7.2f}")
        for name in PREDICTED:
            print(
                "    {:28}{:6.2f}, and {:.2f} with no model".format(name, *check.scores[name].rms())
            )
        yield bool(np.isfinite(ours).all())


def autopilot_logs(data: Path) -> Iterator[bool]:
    print("Autopilots' logs, with nothing given: the vehicle's flight of `demo`")
    for name in ("px4_v1.15_esc_rpm.ulg", "arducopter_quad.bin"):
        draft = VehicleDraft("heavy", {})
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", InputWarning)  # that the mass is a guess
            fit_flights([read_record(data / "logs" / name)], draft)
        with written(draft) as vehicle:
            summary = rotorloop.simulate("demo", {"vehicle.preset": vehicle}).summary
        assert summary
        error = 1e3 * summary["position_rms"]
        print(f"  {name:24}{draft['mass']:5.2g} kg  {summary['outcome']}  {error:.0f} mm RMS")
        yield summary["outcome"] == "completed"
        # They are far too slow for these.
        yield all(draft.entry(key).source == "assumed" for key in ("inertia", "motor.lag_up"))
