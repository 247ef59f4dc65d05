"""The battery: its circuit, its energy, and the flight core's use of its reading."""

import numpy as np
import pytest
from scipy.optimize import brentq
from support import open_loop, rms_after

import rotorloop
from rotorloop.scenario.load import load_scenario

KQ, MAX_SPEED = 1.96e-6, 534  # the `heavy` vehicle
PACK = {"cells": 6, "capacity": 5.0, "resistance": 0.08}
STAND = {"mission.kind": "none", "plant.rotors": "quadratic", "world.pivot": [0, 0, 0]}


@pytest.mark.parametrize("lag", [0.04, 0])
@pytest.mark.parametrize(("charge", "cell"), [(1, 4.2), (0.5, 3.84), (0.125, 3.70)])
def test_a_commands_speed_is_where_the_motors_and_the_pack_agree(charge, cell, lag):
    motor = {"curvature": 0.3, "dead_band": 0.05, "efficiency": 0.8, "lag_up": lag, "lag_down": lag}
    pack = PACK | {"charge": charge, "capacity": 100, "resistance": 0.3}
    keys = STAND | {"vehicle.battery": pack, "vehicle.motor": motor, "duration": 0.6}
    last = open_loop(keys, [0.9] * 4)[-1]

    def voltage_for(x):
        return (0.05 + 0.95 * (0.7 * x + 0.3 * x**2)) * 25.2 / 0.9

    def current_for(x):
        return 4 * KQ * (MAX_SPEED * x) ** 3 / 0.8 / voltage_for(x)

    x = brentq(lambda x: voltage_for(x) + 0.3 * current_for(x) - 6 * cell, 0, 1)
    assert last["rotors"] == pytest.approx(MAX_SPEED * x, rel=1e-4)
    assert last["battery"]["voltage"] == pytest.approx(voltage_for(x), rel=1e-4)
    assert last["battery"]["current"] == pytest.approx(current_for(x), rel=1e-3)


def test_the_energy_and_the_charge_are_the_integrals_of_power_and_current():
    flight = rotorloop.simulate("demo", {"vehicle.battery": PACK, "plant.rotors": "quadratic"})
    voltage, current = flight["truth.battery.voltage"], flight["truth.battery.current"]
    battery = flight.summary["battery"]
    hours = flight.t / 3600
    assert battery["energy"] == pytest.approx(np.trapezoid(voltage * current, hours), rel=1e-4)
    assert 5 * (1 - battery["charge"]) == pytest.approx(np.trapezoid(current, hours), rel=1e-4)
    shaft_energy = np.trapezoid(KQ * np.sum(flight.rotors**3, axis=1), hours)
    assert battery["energy"] == pytest.approx(shaft_energy / 0.75, rel=1e-3)
    assert battery["voltage_min"] == pytest.approx(voltage.min(), abs=0.01)


def test_battery_false_takes_the_battery_away():
    keys = {"vehicle.battery": PACK, "plant.vehicle.battery": False, "duration": 3}
    with pytest.warns(rotorloop.InputWarning, match="the true supply is ideal"):
        flight = rotorloop.simulate("demo", keys)
    assert "battery" not in flight.summary
    assert not flight["sensors.battery.present"].any()
    assert flight.summary["position_max"] < 0.03  # the core takes the supply for ideal


@pytest.mark.parametrize("controller", ["python", pytest.param("native", marks=pytest.mark.slow)])
def test_the_core_makes_up_for_the_voltage_and_the_throttle_curve(controller):
    # Without the observers, any thrust that is missing shows as an error in height.
    keys = {
        "controller.compensation": False,
        "mission": {"kind": "hover", "duration": 4},
        "initial.position": [0, 0, 5],
        "world.ground": False,
        "plant.vehicle.battery": PACK | {"charge": 0.4},
        "vehicle.motor": {"curvature": 0.4, "dead_band": 0.05},
    }
    unaware = rotorloop.simulate({}, keys, controller=controller)
    aware = rotorloop.simulate({}, keys | {"vehicle.battery": PACK}, controller=controller)
    assert rms_after(unaware, 2) > 0.2
    assert rms_after(aware, 2) < 0.005


def test_a_low_battery_lands_the_vehicle_at_the_charge_that_was_set():
    keys = {
        "vehicle.battery": PACK | {"charge": 0.31},
        "controller.low_battery": 0.3,
        "mission": {"kind": "hover", "duration": 60},
    }
    flight = rotorloop.simulate({}, keys)
    assert (flight.summary["outcome"], flight.summary["failsafe"]) == ("failsafe", "low-battery")
    started = np.argmax(flight["truth.command.failsafe"] > 0)
    assert flight["truth.battery.charge"][started] == pytest.approx(0.3, abs=0.003)
    assert flight["truth.on_ground"][-1]


def test_a_pack_that_grows_too_weak_to_hover_is_low_at_any_charge():
    keys = {
        "vehicle": {"mass": 7, "battery": {"cells": 6, "capacity": 1.5, "resistance": 0.02}},
        "mission": {"kind": "hover", "duration": 300},
        "controller.rate": 250,
        "plant.rate": 250,
    }
    summary = rotorloop.simulate({}, keys).summary
    assert (summary["outcome"], summary["failsafe"]) == ("failsafe", "low-battery")
    assert summary["battery"]["charge"] > 0.2


def test_a_battery_that_is_low_on_the_ground_keeps_the_vehicle_there():
    flight = rotorloop.simulate("demo", {"vehicle.battery": PACK | {"charge": 0.1}})
    assert flight.summary["failsafe"] == "low-battery"
    assert flight.position[:, 2].max() < 1e-6


def test_without_the_failsafe_an_empty_battery_is_a_crash_that_names_it():
    keys = {"vehicle.battery": PACK | {"charge": 0.008}, "controller.low_battery": 0}
    summary = rotorloop.simulate("demo", keys).summary
    assert summary["outcome"] == "crashed"
    assert "the battery was empty" in summary["reason"]


@pytest.mark.parametrize("controller", ["python", pytest.param("native", marks=pytest.mark.slow)])
@pytest.mark.parametrize("offset", [-40, -25, -15, -8, -5, 15])
def test_a_wrong_voltage_reading_causes_no_flyaway(offset, controller):
    fault = {"kind": "sensor-bias", "sensor": "battery", "at": 6, "offset": offset}
    keys = {"vehicle.battery": PACK, "faults": [fault], "mission": {"kind": "hover", "duration": 8}}
    flight = rotorloop.simulate({}, keys, controller=controller)
    assert flight.summary["outcome"] == ("failsafe" if offset < 0 else "completed")
    assert flight.position[:, 2].max() < flight.reference[:, 2].max() + 1
    assert flight["truth.on_ground"][-1]


def test_a_flight_that_uses_its_reserve_unnoticed_gets_a_warning():
    stuck = {"kind": "sensor-stuck", "sensor": "battery", "at": 1}
    keys = {"vehicle.battery": PACK | {"charge": 0.31}, "controller.low_battery": 0.3}
    summary = rotorloop.simulate("demo", keys | {"faults": [stuck]}).summary
    assert summary["battery"]["charge"] < 0.3
    assert "under controller.low_battery" in summary["warnings"][0]


SIDEWAYS = {"kind": "sensor-bias", "sensor": "battery", "at": 1, "offset": [-3, 0, 0]}


@pytest.mark.parametrize(
    ("keys", "doubt"),
    [
        ({"vehicle.motor.voltage": 22}, "motor.voltage has no effect"),
        ({"vehicle.motor.efficiency": 0.6}, "motor.efficiency has no effect"),
        ({"sensors.battery.rate": 10}, "sensors.battery has no effect"),
        ({"controller.low_battery": 0.3}, "low_battery has no effect"),
        ({"vehicle.battery": PACK, "plant.rotors": "ideal"}, "battery has no effect"),
        ({"vehicle.battery": PACK, "plant.vehicle.preset": "heavy"}, "true supply is ideal"),
        ({"vehicle.battery": PACK, "plant.vehicle.motor.voltage": 3.7}, "^plant.*not of a cell"),
        ({"vehicle.battery": PACK, "faults": [SIDEWAYS]}, "offset has no effect"),
    ],
)
def test_a_battery_key_that_does_not_act_as_meant_gets_a_warning(keys, doubt):
    with pytest.warns(rotorloop.InputWarning, match=doubt):
        load_scenario({}, keys)


def test_a_fault_of_a_battery_that_is_not_there_is_refused():
    with pytest.raises(rotorloop.InputError, match="no battery to read"):
        load_scenario({}, {"faults": [SIDEWAYS]})


def test_a_missing_key_of_the_pack_is_not_blamed_on_the_preset():
    with pytest.raises(rotorloop.InputError, match=r"--set: vehicle\.battery\.capacity is missing"):
        load_scenario({}, {"vehicle.battery.cells": 4})


@pytest.mark.parametrize(
    ("pack", "reason"),
    [
        ({"capacity": 5000}, "for 5000 mAh, write 5"),
        ({"resistance": 0.5}, r"too heavy to hover.*vehicle.battery, with 6 cells .* leaves \d+%"),
        ({"resistance": 25}, "in ohm, not milliohm"),
        ({"charge": 80}, "must be at most 1"),
    ],
)
def test_a_pack_that_cannot_be_meant_is_refused(pack, reason):
    with pytest.raises(rotorloop.InputError, match=reason):
        load_scenario({}, {"vehicle.battery": PACK | pack})
