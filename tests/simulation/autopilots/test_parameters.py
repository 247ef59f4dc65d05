"""The parameters for a vehicle, users' files of them, and which of them wins."""

import re
from pathlib import Path

import pytest
from log_writers import from_flight, write_ulog
from standins.flights import X500, each_kind
from support import run

import rotorloop
from rotorloop import InputError
from rotorloop.scenario.load import load_scenario
from rotorloop.simulation.autopilots.kinds import FIRMWARES
from rotorloop.simulation.autopilots.parameter_files import read_parameter_file
from rotorloop.simulation.autopilots.parameters import choose_parameters
from rotorloop.simulation.job import prepare

VALUES = {"MC_ROLL_P": 6.5, "COM_RC_IN_MODE": 4, "CA_ROTOR2_KM": -0.05}
FORMS = {
    "QGroundControl": "# Onboard parameters for Vehicle 1\n#\n# Stack: PX4 Pro\n"
    "1\t1\tMC_ROLL_P\t6.500000000000000000\t9\n1\t1\tCOM_RC_IN_MODE\t4\t6\n"
    "1\t154\tMC_ROLL_P\t1\t9\n1\t1\tCA_ROTOR2_KM\t-0.05\t9\n",
    "Mission Planner": "#NOTE: 24/12/2024\nMC_ROLL_P,6.5\nCOM_RC_IN_MODE,4\nCA_ROTOR2_KM,-5E-02\n",
    "MAVProxy": "MC_ROLL_P       6.500000\nCOM_RC_IN_MODE  4.000000\nCA_ROTOR2_KM    -0.050000\n",
    "an airframe": "#!/bin/sh\n. ${R}etc/init.d/rc.mc_defaults\n\nparam set-default MC_ROLL_P 6.5\n"
    "param set COM_RC_IN_MODE 4  # no sticks\n\tparam set -s CA_ROTOR2_KM -0.05",
    "decimal commas": "MC_ROLL_P;6,5\nCOM_RC_IN_MODE;4\nCA_ROTOR2_KM\t-0,05\n",
    "typed": "mc_roll_p = 1\nMC_ROLL_P=6.5\n  com_rc_in_mode , +4\nCA_ROTOR2_KM -.05 \n\n",
    "a spreadsheet": "MC_ROLL_P,6.5,\nCOM_RC_IN_MODE,4,\nCA_ROTOR2_KM,-0.05,\n,,\n",
    "quoted": '"MC_ROLL_P","6.5"\n"COM_RC_IN_MODE","4"\n"CA_ROTOR2_KM","-0.05"\n',
}
HOVER_THRUST = 2.0643 * 9.81 / (4 * 8.549)  # of the X500, as a part of its full thrust


def read(text, encoding="utf-8"):
    Path("my.params").write_bytes(text.encode(encoding))
    return read_parameter_file(Path("my.params"))


def chosen(kind, changes=None, file=None):
    changes = X500 | (changes or {})
    if file:
        Path("my.params").write_text(file)
        changes["controller.parameter_file"] = "my.params"
    return choose_parameters(FIRMWARES[kind], prepare({}, changes, kind).scenario).values


@pytest.mark.parametrize("form", FORMS)
def test_each_form_of_file_gives_the_same_values(form):
    for encoding, line_end in (("utf-8", "\n"), ("utf-8-sig", "\r\n"), ("utf-16", "\r\n")):
        values = read(FORMS[form].replace("\n", line_end), encoding)
        assert values == VALUES
        assert isinstance(values["COM_RC_IN_MODE"], int)


@pytest.mark.parametrize(
    "line",
    [
        "MC_ROLL_P",
        "MC_ROLL_P,fast",
        "MC_ROLL_P nan",
        "MC_ROLL_P 1e39",
        "MC_ROLL_P 6.5 7",
        "A_NAME_OF_17_SIGNS 1",
        "MC_ROLL_P;reboot 1",
        "param set $(reboot) 1",
        "param set",
        "1\t1\tMC_ROLL_P",
    ],
)
def test_a_line_that_is_no_parameter_is_named(line):
    with pytest.raises(InputError, match=r"my.params, line 2: .* is not a parameter's name and"):
        read(f"MC_PITCH_P 6\n{line}\n")


def test_a_file_that_is_empty_missing_or_for_the_other_autopilot_is_refused():
    with pytest.raises(InputError, match="holds no parameters"):
        read("# nothing\n")
    with pytest.raises(InputError, match="no such file"):
        chosen("px4", {"controller.parameter_file": "other.params"})
    with pytest.raises(InputError, match="has no parameter of PX4"):
        chosen("px4", file="ATC_RAT_RLL_P,0.1\nINS_GYRO_FILTER,20\n")
    with pytest.raises(InputError, match="has no parameter of ArduPilot"):
        chosen("ardupilot", file="MC_ROLL_P 6\nEKF2_HGT_REF 1\n")


def test_a_file_overrides_the_vehicles_values_and_single_ones_override_the_file():
    usual = chosen("px4")
    given = {"controller.parameters": {"MC_PITCH_P": 3, "SDLOG_PROFILE": 1}}
    values = chosen("px4", given, file="MC_ROLL_P 1\nMC_PITCH_P 2\nMPC_JERK_AUTO 5\n")
    assert values == usual | {
        "MC_ROLL_P": 1,
        "MC_PITCH_P": 3,
        "MPC_JERK_AUTO": 5,
        "SDLOG_PROFILE": 1,
    }


@pytest.mark.parametrize(
    ("kind", "gain", "hardware"),
    [
        ("px4", "MC_ROLL_P", "CAL_ACC0_XOFF SENS_BOARD_ROT PWM_MAIN_FUNC1 SER_TEL1_BAUD RC1_MIN"),
        ("px4", "MC_ROLL_P", "SYS_AUTOSTART MAV_SYS_ID SDLOG_MODE BAT1_V_DIV RC_MAP_ROLL"),
        (
            "ardupilot",
            "ATC_ANG_RLL_P",
            "COMPASS_OFS_X INS_ACCOFFS_X INS_GYR2OFFS_Y SERIAL2_PROTOCOL",
        ),
        (
            "ardupilot",
            "ATC_ANG_RLL_P",
            "SERVO1_FUNCTION RC3_MIN LOG_BITMASK FRAME_TYPE MOT_PWM_MAX",
        ),
    ],
)
def test_a_files_parameters_for_hardware_are_left_out(kind, gain, hardware):
    file = "".join(f"{name} 12\n" for name in [gain, *hardware.split()])
    assert chosen(kind, file=file) == chosen(kind) | {gain: 12}


@pytest.mark.parametrize(
    ("kind", "given", "problem"),
    [
        ("px4", {"PWM_MAIN_FUNC1": 102}, "the link to the plant needs 101"),
        ("ardupilot", {"MOT_PWM_MAX": 1900}, "the link to the plant needs 2000"),
        ("px4", {"kp": 1}, "such as MC_ROLLRATE_P"),
        ("ardupilot", {"ATC_RAT_RLL_P": [1, 2]}, "is one number"),
    ],
)
def test_a_single_parameter_that_cannot_be_meant_is_refused(kind, given, problem):
    with pytest.raises(InputError, match=f"controller.parameters.{next(iter(given))}: .*{problem}"):
        chosen(kind, {"controller.parameters": given})


def test_px4_gets_the_geometry_the_thrust_curve_and_the_limits():
    values = chosen("px4", {"sensors.gnss.delay": 0.12, "sensors.imu.position": [0.1, 0.02, 0]})
    expected = {
        # Rotor 1 is at the front right, and turns counter-clockwise.
        "CA_ROTOR0_PX": 0.174,
        "CA_ROTOR0_PY": 0.174,
        "CA_ROTOR0_PZ": -0.05813,
        "CA_ROTOR0_AZ": -1,
        "CA_ROTOR0_KM": 0.016,
        "CA_ROTOR2_PY": -0.174,
        "CA_ROTOR2_KM": -0.016,
        "THR_MDL_FAC": 1,
        "MPC_THR_HOVER": HOVER_THRUST,
        "MPC_TILTMAX_AIR": 53.86,
        "MPC_XY_VEL_MAX": 12.7,
        "MPC_Z_VEL_MAX_DN": 2.9,
        "EKF2_GPS_DELAY": 120,
        "EKF2_IMU_POS_X": 0.1,
        "EKF2_IMU_POS_Y": -0.02,
    }
    assert {name: values[name] for name in expected} == pytest.approx(expected, rel=2e-3)
    assert chosen("px4", {"vehicle.motor.curvature": 1})["THR_MDL_FAC"] == pytest.approx(
        0, abs=1e-6
    )


@pytest.mark.parametrize(("lag", "crossover"), [(0.005, 25), (0.058, 10)])
def test_the_rate_loop_crosses_over_where_the_manual_says(lag, crossover):
    changes = {"vehicle.motor.lag_up": lag, "vehicle.motor.lag_down": lag}
    acceleration = 4 * 8.549 * 0.174 / 0.02389  # rad/s^2, if each thrust changes by all its range
    px4, ardupilot = chosen("px4", changes), chosen("ardupilot", changes)
    assert px4["MC_ROLLRATE_P"] * 0.7071 * acceleration == pytest.approx(crossover, rel=0.01)
    assert ardupilot["ATC_RAT_PIT_P"] * 0.5 * acceleration == pytest.approx(crossover, rel=0.03)
    assert px4["MC_ROLL_P"] == ardupilot["ATC_ANG_PIT_P"] == pytest.approx(crossover / 3.5)


def test_ardupilots_hover_throttle_gives_the_speed_of_a_hover():
    values = chosen("ardupilot")
    expo, low = values["MOT_THST_EXPO"], values["MOT_SPIN_MIN"]
    u = (HOVER_THRUST**0.5 - low) / (values["MOT_SPIN_MAX"] - low)
    assert values["MOT_THST_HOVER"] == pytest.approx((1 - expo) * u + expo * u**2, rel=2e-3)


@each_kind
def test_the_battery_failsafe_follows_the_reserve(kind):
    battery = {"vehicle.battery": {"cells": 4, "capacity": 5, "resistance": 0}}
    values = chosen(kind, battery | {"controller.low_battery": 0.2})
    expected = {
        "px4": {
            "BAT1_N_CELLS": 4,
            "BAT1_CAPACITY": 5000,
            "BAT_CRIT_THR": 0.2,
            "COM_LOW_BAT_ACT": 2,
        },
        "ardupilot": {"BATT_LOW_VOLT": 4 * 3.73, "BATT_FS_LOW_ACT": 1},
    }[kind]
    assert {name: values[name] for name in expected} == pytest.approx(expected)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("kind", "layout"),
    [("px4", r"1\t1\t\w+\t(-?\d+\t6|[-+.e\d]+\t9)"), ("ardupilot", r"\w+,[-+.e\d]+")],
    ids=["px4", "ardupilot"],
)
def test_the_command_writes_what_a_flight_starts_from(kind, layout):
    arguments = "parameters", kind, "--set", "vehicle.preset=x500"
    assert run(*arguments, "--out", "a.params").returncode == 0
    text = Path("a.params").read_text()
    assert run(*arguments).stdout == text
    assert [line for line in text.splitlines()[1:] if not re.fullmatch(layout, line)] == []
    written = read_parameter_file(Path("a.params"))
    scenario = prepare("demo", {"vehicle.preset": "x500"}, kind).scenario
    flown = choose_parameters(FIRMWARES[kind], scenario).values
    assert len(written) > 20
    assert written == pytest.approx({name: flown[name] for name in written}, rel=1e-5)


def test_an_autopilots_log_gives_its_parameters():
    flight = rotorloop.simulate("demo", {"duration": 1})
    logged = read_parameter_file(write_ulog("a", from_flight(flight)))
    assert (logged["BAT1_N_CELLS"], logged["BAT1_CAPACITY"]) == (4, 5000)


def test_a_file_cannot_undo_what_px4_needs_for_the_battery():
    Path("my.params").write_text("RTL_TIME_MARGIN 100\nMC_ROLL_P 6\n")
    keys = {
        "vehicle.battery": {"cells": 6, "capacity": 10},
        "controller.parameter_file": "my.params",
    }
    values = choose_parameters(FIRMWARES["px4"], load_scenario("demo", keys)).values
    assert values["RTL_TIME_MARGIN"] < 0 < values["MC_ROLL_P"] == 6


@pytest.mark.parametrize("text", ["arducopter:build", "ArduPilot:build", "sources"])
def test_a_near_miss_of_an_autopilots_name_gets_the_right_form(text):
    Path("sources/build/sitl/bin").mkdir(parents=True)
    Path("sources/build/sitl/bin/arducopter").touch()
    with pytest.raises(rotorloop.InputError, match=r"write ardupilot:(build|sources)$"):
        rotorloop.simulate(controller=text)
