"""The benchmarks compare like with like, and their rival models are as good as they can be."""

import importlib
import math
import sys

import numpy as np
import pytest
from support import PROJECT

import rotorloop
from rotorloop.analysis.fit.bench.runs import RotorRun
from rotorloop.analysis.fit.records import FlightRecord

MASS = 0.8  # kg
LUMPED = {
    "thrust": 1.6e-6,
    "rotor_drag": 4e-5,
    "inflow": 7e-5,
    "translational_lift": 3e-3,
    "body_drag.x": 0.004,
    "body_drag.y": 0.008,
    "body_drag.z": 0.03,
}
OFFSET = (-0.02, 0.01, 0.03)  # m
NOISE = 0.05  # N, on each axis


@pytest.fixture
def benchmark_module(monkeypatch):
    """A function that imports a module of `benchmarks`, for this test only."""
    folder = PROJECT / "benchmarks"
    monkeypatch.syspath_prepend(folder)
    yield importlib.import_module
    for path in folder.glob("*.py"):
        sys.modules.pop(path.stem, None)


def lumped_flight(seed, offset=(0, 0, 0), rows=400):
    """Return random motion, with the forces of the lumped model summed rotor by rotor."""
    random = np.random.default_rng(seed)
    airspeed, rate, acceleration = (random.normal(0, size, (rows, 3)) for size in (5, 3, 30))
    rotors = random.uniform(700, 1500, (rows, 4))
    forces = random.normal(0, NOISE, (rows, 3))
    for force, velocity, speeds in zip(forces, airspeed, rotors, strict=True):
        u, v, w = velocity
        for speed in speeds:
            force[0] -= LUMPED["rotor_drag"] * speed * u
            force[1] -= LUMPED["rotor_drag"] * speed * v
            force[2] += LUMPED["thrust"] * speed**2 - LUMPED["inflow"] * speed * w
            force[2] += LUMPED["translational_lift"] * (u**2 + v**2)
        force -= math.hypot(u, v, w) * velocity * [LUMPED[f"body_drag.{axis}"] for axis in "xyz"]
    centripetal = rate * (rate @ offset)[:, None] - np.outer(np.sum(rate**2, axis=1), offset)
    return FlightRecord(
        "synthetic",
        np.arange(rows) / 100,
        airspeed + np.cross(rate, offset),
        rate,
        acceleration,
        np.tile([0.0, 0.0, 1.0], (rows, 1)),
        np.full(rows, 100.0),
        rotors,
        forces / MASS + np.cross(acceleration, offset) + centripetal,
        np.full(rows, True),
        "",
        {},
    )


def force_error(model, flight):
    return np.sqrt(np.mean(model.residuals(flight) ** 2))


@pytest.mark.parametrize("offset", [(0, 0, 0), OFFSET])
def test_the_lumped_rival_recovers_its_parameters_and_predicts_another_flight(
    benchmark_module, offset
):
    flights = [lumped_flight(seed, offset) for seed in (1, 2)]
    model = benchmark_module("rivals").fit_lumped(
        flights, MASS, body_drag=True, fit_offset=any(offset)
    )
    assert model.coefficients == pytest.approx(LUMPED, rel=0.05)
    assert model.offset == pytest.approx(offset, abs=5e-4)
    assert force_error(model, lumped_flight(3, offset)) == pytest.approx(NOISE, rel=0.1)


@pytest.mark.parametrize(("body_drag", "fit_offset"), [(False, True), (True, False)])
def test_the_lumped_rival_fits_only_what_it_is_asked_to(benchmark_module, body_drag, fit_offset):
    flight = lumped_flight(1, OFFSET)
    model = benchmark_module("rivals").fit_lumped(
        [flight], MASS, body_drag=body_drag, fit_offset=fit_offset
    )
    assert ("body_drag.z" in model.coefficients, model.offset.any()) == (body_drag, fit_offset)
    assert force_error(model, flight) > 3 * NOISE


@pytest.mark.parametrize("bands", [None, [lambda x: np.diff(x, axis=0)] * 3])
def test_the_lumped_rival_predicts_the_turns_of_a_trimmed_x_frame(benchmark_module, bands):
    def turning(seed):
        flight = lumped_flight(seed)
        hubs = 0.1 * np.array([[1, -1, 0], [-1, 1, 0], [1, 1, 0], [-1, -1, 0]])
        per_newton = np.cross(hubs, [0, 0, 1]) - 0.015 * np.outer([1, 1, -1, -1], [0, 0, 1])
        moments = LUMPED["thrust"] * flight.rotors**2 @ per_newton + [0.01, -0.02, 0.001]
        return flight._replace(angular_acceleration=moments / [2e-3, 3e-3, 4e-3])

    model = benchmark_module("rivals").fit_lumped_turns(turning(1), bands)
    assert np.abs(model.residuals(turning(2))).max() < 1e-6


def sweep(revs_per_second, thrust_error=0.0, diameter=0.25, density=1.225):
    """Return a sweep of a propeller whose CT is cubic in J, and whose CP is quadratic."""
    advance = np.linspace(0, 0.7, 15)
    ct = 0.11 - 0.05 * advance - 0.25 * advance**2 + 0.1 * advance**3
    cp = 0.045 + 0.01 * advance - 0.07 * advance**2
    speed = np.full_like(advance, 2 * math.pi * revs_per_second)
    thrust = ct * density * revs_per_second**2 * diameter**4 + thrust_error
    torque = cp * density * revs_per_second**3 * diameter**5 / speed
    airspeed = advance * revs_per_second * diameter
    return RotorRun("synthetic", speed, airspeed, thrust, torque, "", from_coefficients=True)


def test_the_polynomial_rival_predicts_a_sweep_at_another_rotor_speed(benchmark_module):
    model = benchmark_module("rivals").fit_polynomials([sweep(60), sweep(80)], degree=3)
    left_out = sweep(110, thrust_error=0.25)
    loads = model.residuals(left_out) * left_out.speed[:, None] ** 2
    assert loads == pytest.approx(np.tile([-0.25, 0.0], (15, 1)), abs=1e-9)


@pytest.mark.slow
def test_both_sides_of_the_flight_validation_are_scored_with_and_without_the_offset(
    benchmark_module, monkeypatch, tmp_path, capsys
):
    validate = benchmark_module("validate")
    (tmp_path / "flights").mkdir()
    for seed in (1, 2):
        (tmp_path / "flights" / f"{seed}.csv").touch()
    monkeypatch.setattr(validate, "read_record", lambda path: lumped_flight(int(path.stem), OFFSET))
    monkeypatch.setitem(validate.RACER, "mass", MASS)
    list(validate.flights(tmp_path))
    lines = capsys.readouterr().out.splitlines()

    def errors(model):
        return [float(line.split()[-3]) for line in lines if model in line]

    rival, ours = errors("lumped, with rotor and body drag"), errors("the fit")
    assert len(rival) == len(ours) == 2
    # The flights are the rival's own, so with the offset it must win and leave little but noise.
    assert rival[1] < min(3 * NOISE, rival[0], ours[1])


def test_beside_rotorpy_we_keep_every_tick_and_count_control_ticks(benchmark_module, monkeypatch):
    flights = []
    simulate = rotorloop.simulate

    def simulate_and_keep(*arguments, **keywords):
        flights.append(simulate(*arguments, **keywords))
        return flights[-1]

    monkeypatch.setattr(rotorloop, "simulate", simulate_and_keep)
    ticks = benchmark_module("bench_speed").our_stored_flight({"duration": 2})()
    assert ticks == 2 * 500  # and not the 2,000 steps of the physics
    assert flights[0].position.shape == (ticks + 1, 3)


@pytest.mark.parametrize(
    ("target", "verdict"),
    [({"at_least": 1500}, ["MISSED"]), ({"at_least": 900}, ["met"]), ({}, [])],
)
def test_a_result_is_judged_only_if_it_has_a_target(benchmark_module, capsys, target, verdict):
    benchmark_module("common").report_result("ratio", 950, **target)
    assert [
        word for word in capsys.readouterr().out.split() if word in ("met", "MISSED")
    ] == verdict
