import numpy as np
import pytest

import rotorloop
from rotorloop.geometry.vector import E3, ZERO, Vec3
from rotorloop.kernels.jit import compiled, kernel
from rotorloop.kernels.structs import Array, Struct, new_array
from rotorloop.plant.build import build_air
from rotorloop.plant.physics.air import Air, step_air
from rotorloop.scenario.load import load_scenario


class Sample(Struct):
    wind: Vec3


@kernel
def sample_wind(air: Air, samples: Array[Sample], count: int, period: float, height: float) -> None:
    for tick in range(count):
        step_air(air, tick, period, height * E3, ZERO)
        samples[tick].wind = air.wind


def test_turbulence_has_the_strength_and_correlation_of_the_dryden_model():
    count, period, speed, feet = 1_000_000, 0.05, 10.0, 30.0
    air = build_air(load_scenario({"world": {"wind": [0, speed, 0], "turbulence": 0.8}}))
    samples = new_array(Sample, count)
    compiled(sample_wind)(air, samples, count, period, feet * 0.3048)
    across, along, up = (np.frombuffer(samples).reshape(-1, 3) - [0, speed, 0]).T

    factor = 0.177 + 0.000823 * feet  # MIL-F-8785C, below 1000 ft
    horizontal = 0.8 / factor**0.4, 0.3048 * feet / factor**1.2
    for gusts, (sigma, length), transverse in (
        (along, horizontal, 0),
        (across, horizontal, 1),
        (up, (0.8, 0.3048 * feet), 1),
    ):
        assert gusts.std() == pytest.approx(sigma, rel=0.03)
        for lag in (10, 40, 200):
            x = lag * period * speed / length
            expected = np.exp(-x) * (1 - transverse * x / 2)
            assert np.corrcoef(gusts[lag:], gusts[:-lag])[0, 1] == pytest.approx(expected, abs=0.03)


def test_a_gust_rises_and_falls_as_one_minus_cosine_and_pushes_the_vehicle():
    world = {"wind": [1, 0, 0], "gusts": [{"at": 3, "duration": 2, "velocity": [0, 8, 0]}]}
    flight = rotorloop.simulate({"world": world, "duration": 8, "initial": {"position": [0, 0, 5]}})
    expected = 8 * np.sin(np.pi * np.clip(flight.t - 3, 0, 2) / 2) ** 2
    np.testing.assert_allclose(
        flight["truth.wind"], np.c_[1 + 0 * expected, expected, 0 * expected], atol=1e-12
    )
    assert flight.position[flight.t < 4, 1].max() > 0.01


def test_it_flies_and_lands_in_wind_and_turbulence():
    summary = rotorloop.simulate(
        "demo", {"world.wind": [5, 2, 0], "world.turbulence": 0.77}
    ).summary
    assert summary["reason"] == "landed"
    assert 0.005 < summary["mission_rms"] < 0.05
