"""In a simulation PX4 logs rotor speeds that it has made up, which a fit must not believe."""

from types import SimpleNamespace

import numpy as np
import pytest

from rotorloop.scenario.flight_logs.px4_motors import read_motors
from rotorloop.scenario.flight_logs.signals import StatedVehicle

COMMANDS = np.random.default_rng(1).uniform(0.3, 0.8, (100, 4)).astype(np.float32)
COMMANDS[:10] = 0  # disarmed
RPM = (6000 * COMMANDS).astype(np.int32)


def rotor_speeds(current):
    topic = {"timestamp": 10_000 * np.arange(1, 101)}
    for i in range(4):
        topic |= {f"esc[{i}].esc_rpm": RPM[:, i], f"esc[{i}].esc_current": current[:, i]}
    log = SimpleNamespace(parameters={}, instances=lambda name: [topic] * (name == "esc_status"))
    return read_motors("a.ulg", log, StatedVehicle())[0]["rotors"]


def test_made_up_speeds_are_ignored():
    """The formulas are those of PX4's SimulatorMavlink.cpp."""
    assert rotor_speeds(np.where(COMMANDS > 0, 1 + 15 * COMMANDS, 0)) is None


@pytest.mark.parametrize("current", [20 * COMMANDS**3, 0 * COMMANDS], ids=["measured", "unknown"])
def test_the_same_speeds_with_other_currents_are_real(current):
    assert rotor_speeds(current).values == pytest.approx(RPM * np.pi / 30)
