"""Dead reckoning with the rotors' drag, in a flight that loses its position at its start."""

import numpy as np
import pytest

import rotorloop


def lose_gnss(seed, controller="python", duration=None, **tables):
    fault = {"kind": "sensor-silent", "sensor": "gnss", "at": 0.5, "duration": duration}
    scenario = {
        "seed": seed,
        "duration": 5,
        "initial": {"position": [0, 0, 40]},
        "sensors": {"suite": "gnss"},
        "mission": {"kind": "hover", "position": [0, 0, 40]},
        "faults": [fault],
    }
    flight = rotorloop.simulate(scenario | tables, controller=controller)
    error = flight["control.estimate.velocity"] - flight.velocity
    return error[-1, :2], flight["control.estimate.velocity_sigma"][-1, :2], flight


def rms_error(**tables):
    return np.sqrt(np.mean([lose_gnss(seed, **tables)[0] ** 2 for seed in range(12)]))


@pytest.mark.parametrize(("wind", "share"), [(0, 0.5), (3, 0.75)])
def test_drag_slows_the_drift_of_the_velocity(wind, share):
    without_drag = rms_error(plant={"rotors": "quadratic"})
    assert rms_error(world={"wind": [wind, 0, 0]}) < share * without_drag


def test_the_filter_is_not_overconfident_in_turbulence():
    world = {"wind": [5, 2, 0], "turbulence": 0.3}
    results = [lose_gnss(seed, world=world) for seed in range(20)]
    assert np.mean([(error / sigma) ** 2 for error, sigma, _ in results]) < 2


@pytest.mark.parametrize("controller", ["python", pytest.param("native", marks=pytest.mark.slow)])
def test_a_fix_that_returns_is_fused_again(controller):
    error, sigma, flight = lose_gnss(1, controller, duration=2, world={"wind": [4, 0, 0]})
    assert np.abs(error).max() < 0.15
    assert sigma.max() < 0.1
    assert np.abs(flight["control.estimate.position"] - flight.position)[-1].max() < 2


@pytest.mark.slow
def test_the_c_core_drifts_as_the_python_one_does():
    python, native = (
        lose_gnss(2, name, world={"wind": [4, 0, 0]}) for name in ("python", "native")
    )
    assert native[0] == pytest.approx(python[0], abs=0.015)
    assert native[1] == pytest.approx(python[1], rel=0.01)
