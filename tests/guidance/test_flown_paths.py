"""The path in a log, or in a data set's table, is planned as it was flown."""

import warnings
from pathlib import Path

import numpy as np
import pytest
from log_writers import hop, write_dataflash, write_ulog, write_usd
from scipy.spatial import KDTree
from scipy.spatial.transform import Rotation

import rotorloop
from rotorloop.guidance.missions.files.logs import read_logged_track
from rotorloop.guidance.missions.files.positions import read_positions
from rotorloop.guidance.missions.plan import plan_mission
from rotorloop.scenario.errors import InputError, InputWarning
from rotorloop.scenario.load import load_scenario
from rotorloop.scenario.tables.reader import read_table

pytestmark = pytest.mark.filterwarnings("error")

HOP = hop(duration=10, rate=50, wait=1.5)
YAW = Rotation.from_quat(HOP.attitude, scalar_first=True).as_euler("ZYX")[:, 0]


def mission(path, **keys):
    settings = {"kind": "file", "path": str(path), **keys}
    return {f"mission.{name}": value for name, value in settings.items()}


def track_of(path, **keys):
    return read_logged_track(load_scenario({}, mission(path, **keys)), Path(path))


def distance_from(points, flown=HOP):
    fine = np.linspace(flown.t[0], flown.t[-1], 20_000)
    path = np.column_stack([np.interp(fine, flown.t, axis) for axis in flown.position.T])
    return KDTree(path).query(points[:, :3])[0].max()


def save(header, *columns, delimiter=","):
    np.savetxt("path.csv", np.column_stack(columns), "%.19g", delimiter, header=header, comments="")
    return Path("path.csv")


@pytest.mark.parametrize("write", [write_usd, write_ulog, write_dataflash])
def test_a_log_gives_its_flown_part_from_where_the_vehicle_stands(write):
    track = track_of(write("log", HOP._replace(position=HOP.position + [300, -200, 40])))
    assert distance_from(track.points) < 0.005
    assert track.points[:, 2].max() == pytest.approx(3, abs=0.005)
    assert 0.1 < track.points[:, 2].min() < 1
    assert track.points[:, 3].max() == pytest.approx(1.5, abs=0.01)


def test_resets_and_glitches_of_the_estimate_are_not_flown():
    position = HOP.position + np.outer(HOP.t > 5, [2, -1, 0.5])
    position[400] += 30
    assert distance_from(track_of(write_ulog("log", HOP._replace(position=position))).points) < 0.01


def test_the_longest_flight_is_flown_unless_another_is_chosen():
    short = hop(duration=6, rate=50, wait=1.5)
    both = HOP._make(map(np.concatenate, zip(short, HOP, strict=True)))
    log = write_ulog("log", both._replace(t=np.arange(len(both.t)) / 50))
    with pytest.warns(InputWarning, match="flying 2"):
        assert track_of(log).times[-1] > 6
    assert track_of(log, id=1).times[-1] < 6
    with pytest.raises(InputError, match="choose from 1"):
        track_of(log, id=3)


def test_the_fall_after_the_motors_stop_is_not_flown():
    fallen = np.clip(HOP.t - 6.5, 0, None)
    position = HOP.position - np.outer(4.9 * fallen**2, [0, 0, 1])
    commands = HOP.commands * (fallen == 0)[:, None]
    log = write_usd("log", HOP._replace(position=position, commands=commands))
    assert track_of(log).points[-1, :3] == pytest.approx(HOP.position[325], abs=0.05)


def test_the_path_of_a_hexarotor_can_be_flown():
    log = write_ulog("log", HOP, parameters={"CA_ROTOR_COUNT": 6})
    assert distance_from(track_of(log).points) < 0.005


def test_a_log_without_positions_says_what_to_log():
    with pytest.raises(InputError, match=r"add stateEstimate\.x"):
        track_of(write_usd("log", HOP, without=["stateEstimate"]))


@pytest.mark.slow
def test_a_noisy_log_is_followed_and_so_is_the_log_of_that_flight():
    drift = np.cumsum(np.random.default_rng(5).normal(0, 0.002, HOP.position.shape), axis=0)
    every = {"vehicle_local_position": 5}
    log = write_ulog("log", HOP._replace(position=HOP.position + drift), every=every)
    with warnings.catch_warnings(action="ignore"):
        first = rotorloop.simulate({}, mission(log), log="first.mcap")
        second = rotorloop.simulate({}, mission("first.mcap"))
    for flight in (first, second):
        assert flight.summary["outcome"] == "completed"
        assert flight.summary["position_rms"] < 0.03
        assert distance_from(flight.position[flight.position[:, 2] > 1.5]) < 0.15


@pytest.mark.parametrize("per_second", [1, 1e3, 1e6, 1e9])
@pytest.mark.parametrize(
    ("position", "quaternion"),
    [
        (" p_RS_R_{} [m]", " q_RS_{} []"),
        ("field.pose.pose.position.{}", "field.pose.pose.orientation.{}"),
        ("/tf/translation/{}", "/tf/rotation/{}"),
    ],
)
def test_a_data_set_s_stamps_and_long_names_are_understood(per_second, position, quaternion):
    names = [*map(position.format, "xyz"), *map(quaternion.format, "wxyz"), "v_RS_R_x [m s^-1]"]
    stamps = (1403715524 + HOP.t) * per_second
    path = save(",".join(["#timestamp", *names]), stamps, HOP.position, HOP.attitude, HOP.t)
    track = read_positions(read_table(path), None)
    assert track.times == pytest.approx(HOP.t, abs=2e-6)
    assert track.points[:, :3] == pytest.approx(HOP.position)
    assert track.points[:, 3] == pytest.approx(YAW, abs=0.05)


@pytest.mark.parametrize("mounting", [[0, 0, 0], [180, 0, 0], [-90, 0, -90], [0, -90, 0]])
def test_a_tum_file_turns_as_the_vehicle_did_however_its_sensor_was_mounted(mounting):
    attitude = Rotation.from_quat(HOP.attitude, scalar_first=True)
    attitude *= Rotation.from_euler("xyz", mounting, degrees=True)
    path = save("", HOP.t, HOP.position, attitude.as_quat(), delimiter=" ")
    track = read_positions(read_table(path), None)
    assert track.points[:, :3] == pytest.approx(HOP.position)
    assert np.ptp(track.points[:, 3] - YAW) < 0.05


def test_a_path_with_z_down_is_refused_until_a_key_flips_it():
    east, north, up = HOP.position.T
    path = save("t,px,py,pz,yaw", HOP.t, north, east, -up, np.pi / 2 - YAW)
    with pytest.raises(InputError, match=r"z may point down.*mission\.z_down = true"):
        plan_mission(load_scenario({}, mission(path)))
    assert plan_mission(load_scenario({}, mission(path, z_down=True, offset=[0, 0, 1])))
    expected = np.column_stack([HOP.position, YAW])
    assert read_positions(read_table(path), None, z_down=True).points == pytest.approx(expected)
    path = save("t,north,east,down,yaw", HOP.t, north, east, -up, np.pi / 2 - YAW)
    assert read_positions(read_table(path), None).points == pytest.approx(expected)


def test_a_foreign_mission_file_is_named():
    Path("path.csv").write_bytes(b"MATLAB 5.0 MAT-file")
    with pytest.raises(InputError, match=r"MATLAB.*export"):
        plan_mission(load_scenario({}, mission("path.csv")))
