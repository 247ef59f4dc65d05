"""The check for a limit cycle finds sines, and passes noise and manoeuvres."""

import re

import numpy as np
import pytest
import scipy.signal

from rotorloop.simulation.autopilots.oscillation import FAST, SLOW, OscillationCheck

T = np.arange(0, 20, 1 / 250)


def finding(rate, axis=0, asked=0 * T, criterion=FAST):
    check = OscillationCheck(criterion)
    rows = np.outer(rate, np.eye(4)[axis]).tolist()
    for t, rates, wanted in zip(T.tolist(), rows, asked.tolist(), strict=True):
        check.ask(t, (wanted, 0.0, 0.0, 0.0))
        check.add(t, rates)
    return check.finding


def sine(frequency, swing, start=0, length=20):
    return (
        swing
        / 2
        * np.sin(2 * np.pi * frequency * (T - start))
        * (start <= T)
        * (start + length > T)
    )


@pytest.mark.parametrize(
    ("axis", "frequency", "swing"), [(0, 1, 0.32), (1, 4, 0.35), (2, 13, 5), (3, 40, 0.5)]
)
def test_a_sine_is_found_with_its_axis_frequency_and_start(axis, frequency, swing):
    noise = np.random.default_rng(1).normal(0, 0.005, len(T))
    text = finding(0.5 * np.sin(T / 3) * (swing > 1) + sine(frequency, swing, 5) + noise, axis)
    name, hertz, start = re.fullmatch(
        r"it oscillated in (\w+) at (.+) Hz, from (.+) s", text
    ).groups()
    assert name == ("roll", "pitch", "yaw", "thrust")[axis]
    assert float(hertz) == pytest.approx(frequency, rel=0.05)
    assert float(start) == pytest.approx(5, abs=0.1 + 2 / frequency)


@pytest.mark.parametrize(
    "rate",
    [sine(5, 0.28), sine(0.75, 2), sine(10, 2, length=2.8), sine(1.5, 2, length=7 / 1.5)],
    ids=["small", "slow", "under 3 s", "under 8 cycles"],
)
def test_a_sine_outside_the_stated_bounds_is_let_pass(rate):
    assert finding(rate) is None


def test_a_slow_swing_is_found_if_it_is_large():
    assert "yaw at 0.36 Hz" in finding(sine(0.36, 4), 2, criterion=SLOW)
    assert finding(sine(0.36, 0.7), 2, criterion=SLOW) is None


def test_a_swing_that_is_asked_for_is_let_pass_but_hides_no_faster_one():
    asked = sine(1, 0.5)
    assert finding(sine(1, 1, start=0.2), asked=asked) is None
    assert "at 12 Hz" in finding(asked + sine(12, 1), asked=asked)


@pytest.mark.parametrize("bandwidth", [0.5, 2, 10, 60])
def test_noise_is_no_oscillation(bandwidth):
    generator = np.random.default_rng(2)
    for size in (0.1, 0.3, 1.0):
        noise = scipy.signal.lfilter(
            *scipy.signal.butter(2, bandwidth, fs=250), generator.normal(size=len(T))
        )
        assert finding(size * noise / noise.std()) is None
