"""A flight comes back from each kind of log in rotorloop's frames, with its bad rows marked."""

import io
import sys
import zipfile
from pathlib import Path

import numpy as np
import pytest
from log_writers import hop, write_dataflash, write_ulog, write_usd
from scipy.spatial.transform import Rotation

from rotorloop.analysis.fit.records import read_record
from rotorloop.scenario.errors import InputError
from rotorloop.scenario.tables.reader import read_table

HOP = hop(duration=6, rate=100, wait=1.5)
HEADER = "t,vx,vy,vz,qw,qx,qy,qz,wx,wy,wz,fx,fy,fz"
WRITERS = [write_usd, write_ulog, write_dataflash]
each_writer = pytest.mark.parametrize("write", WRITERS)


def write_table(path, flown, names="rotor_{}", motors=None, **more):
    header = [HEADER, *(names.format(i) for i in range(1, 5)), *more]
    motors = flown.rotors if motors is None else motors
    columns = [flown.t, flown.velocity, flown.attitude, flown.gyro, flown.force, motors]
    rows = np.column_stack([*columns, *more.values()])
    np.savetxt(path, rows, "%.9g", ",", header=",".join(header), comments="")
    return Path(path)


def changed(flown, field, where, value):
    values = getattr(flown, field).copy()
    values[where] = value
    return flown._replace(**{field: values})


def usable_between(record, start, stop):
    return record.airborne[(start <= record.t) & (record.t <= stop)]


def assert_same_attitude(record, flown):
    error = Rotation.from_quat(record.attitude, scalar_first=True).inv() * Rotation.from_quat(
        flown.attitude, scalar_first=True
    )
    assert error.magnitude().max() < 5e-3


@pytest.mark.parametrize(
    ("write", "options"),
    [
        (write_usd, {}),
        (write_usd, {"version": 1}),
        (write_ulog, {"motors": (2, 0, 3, 1), "outputs": (1, 3, 0, 2), "expo": 0.6}),
        (write_ulog, {"outputs": (1, 3, 0, 2), "without": ["actuator_motors"]}),
        (write_ulog, {"old": True}),
        (write_dataflash, {"outputs": (5, 4, 7, 6), "pitch_trim": 0.05}),
        (write_dataflash, {"old": True, "outputs": (3, 0, 1, 2)}),
        (write_dataflash, {"frame_type": 12, "motors": (3, 0, 1, 2)}),  # Betaflight's order
        (write_dataflash, {"frame_type": 13, "motors": (0, 2, 1, 3)}),  # DJI's
        (write_dataflash, {"frame_type": 14, "motors": (0, 3, 1, 2)}),  # clockwise
        (write_dataflash, {"as_text": True}),
    ],
)
def test_a_log_gives_the_flight_in_our_frames_and_rotor_order(write, options):
    record = read_record(write("any.name", HOP, **options))
    assert record.t == pytest.approx(HOP.t, abs=1e-6)
    for actual, expected, tolerance in (
        (record.angular_velocity, HOP.gyro, 1e-3),
        (record.specific_force, HOP.force, 1e-3),
        (record.position, HOP.position, 1e-3),
        (record.velocity, HOP.velocity, 1e-3),
        (record.voltage, HOP.voltage, 1e-3),
        (record.rotors, HOP.rotors, 0.1),
        (record.commands[record.airborne], HOP.commands[record.airborne], 3e-3),
    ):
        assert np.abs(actual - expected).max() < tolerance
    assert_same_attitude(record, HOP)
    assert not record.airborne[HOP.landed].any()
    assert usable_between(record, 1.9, 6.8).all()
    assert np.sign(record.stated.rotor_positions[:, :2]).tolist() == [
        [1, -1],
        [-1, 1],
        [1, 1],
        [-1, -1],
    ]
    assert record.stated.rotor_spins.tolist() == [1, 1, -1, -1]
    assert len(record.notes) == 1  # the time on the ground


def test_px4_states_its_frame_in_metres_unless_it_is_a_generic_one():
    hubs = [(0.13, -0.22), (-0.13, 0.2), (0.13, 0.22), (-0.13, -0.2)]
    options = {"spins": (-1, -1, 1, 1), "motors": (3, 2, 1, 0)}
    log = write_ulog("a", HOP, hubs=hubs, parameters={"EKF2_IMU_POS_Z": 0.02}, **options)
    stated = read_record(log).stated
    assert stated.in_metres
    assert stated.rotor_positions[:, :2] == pytest.approx(np.array(hubs))
    assert stated.rotor_spins.tolist() == [-1, -1, 1, 1]
    assert stated.imu_position == pytest.approx([0, 0, -0.02])
    assert (stated.cells, stated.capacity) == (4, 5.0)
    assert not read_record(write_ulog("b", HOP, hubs=np.sign(hubs))).stated.in_metres


def test_other_crazyflie_variables_give_the_same_flight():
    yaw, pitch, roll = Rotation.from_quat(HOP.attitude, scalar_first=True).as_euler("ZYX").T
    angles = {"roll": roll, "pitch": -pitch, "yaw": yaw}
    variables = {f"stabilizer.{name}": np.degrees(value) for name, value in angles.items()}
    log = write_usd("a", HOP, variables=variables, without=["stateEstimate.q"])
    assert_same_attitude(read_record(log), HOP)

    w, *small = (HOP.attitude * np.sign(HOP.attitude[:, :1])).T
    assert (w > np.abs(small)).all()
    packed = np.full(len(w), 3)
    for part in small:
        packed = packed << 10 | (part < 0) << 9 | np.round(511 * 2**0.5 * abs(part)).astype(int)
    variables = {"stateEstimateZ.quat": packed.astype("<u4")}
    for axis, speed in zip("xyz", HOP.velocity.T, strict=True):
        variables[f"stateEstimateZ.v{axis}"] = np.round(1000 * speed).astype("<i2")
    record = read_record(write_usd("b", HOP, variables=variables, without=["stateEstimate."]))
    assert_same_attitude(record, HOP)
    assert record.velocity == pytest.approx(HOP.velocity, abs=1e-3)


def test_thinning_keeps_the_time_of_a_step_in_the_commands():
    flown = hop(duration=3, rate=1000, wait=0)
    flown = flown._replace(commands=np.where(flown.t < 1.5005, 0.4, 0.6)[:, None] * np.ones(4))
    record = read_record(write_usd("a", flown))
    assert record.step == pytest.approx(0.002)
    assert record.rates["commands"] == pytest.approx(1000)
    time_before_the_step = np.sum(0.6 - record.commands[:, 0]) / 0.2 * record.step
    assert time_before_the_step == pytest.approx(1.501, abs=1e-4)


def test_slow_commands_get_no_false_lag():
    flown = HOP._replace(commands=0.48 + 0.005 * HOP.t[:, None] * np.ones(4))
    record = read_record(write_ulog("a", flown, every={"actuator_motors": 10}))
    assert record.rates["commands"] == pytest.approx(10)
    usable = record.rows(record.airborne)
    assert usable.commands[:, 0] == pytest.approx(0.48 + 0.005 * (usable.t + 0.005), abs=1e-6)


@each_writer
def test_no_stretch_spans_a_gap_or_a_landing(write):
    twice = HOP._make(np.concatenate([field, field]) for field in HOP)
    twice = twice._replace(t=np.arange(len(twice.t)) / 100)
    record = read_record(write("a", twice.rows((twice.t < 4) | (twice.t > 4.5))))
    spans = [record.t[stretch][[0, -1]] for stretch in record.stretches()]
    assert spans == pytest.approx(np.array([[1.8, 4], [4.5, 6.9], [10.8, 15.9]]), abs=0.1)
    assert "gaps" in record.notes[-1]


def test_the_ground_is_found_from_the_imu_and_commands_alone():
    record = read_record(write_usd("a", HOP, without=["stateEstimate", "rpm", "pm"]))
    assert (record.velocity, record.rotors, record.voltage) == (None, None, None)
    assert not record.airborne[HOP.landed].any()
    assert usable_between(record, 2, 6.8).all()


def test_a_moment_with_the_motors_off_in_the_air_is_kept():
    off = (HOP.t > 4) & (HOP.t < 4.3)
    flown = changed(changed(changed(HOP, "commands", off, 0), "rotors", off, 0), "force", off, 0)
    record = read_record(write_usd("a", flown, without=["stateEstimate"]))
    assert usable_between(record, 2, 6.8).all()


def test_a_tethered_stretch_is_left_out():
    flown = hop(duration=20, rate=50)
    pulling = (flown.t > 10) & (flown.t < 13)
    flown = changed(flown, "commands", pulling, 0.9)
    record = read_record(write_usd("a", flown, without=["stateEstimate", "rpm"]))
    assert not record.airborne[pulling].any()
    assert usable_between(record, 3, 9).all()
    assert "tethered" in record.notes[-1]


@pytest.mark.parametrize("seed", range(12))
def test_glitches_are_left_out_and_named(seed):
    random = np.random.default_rng(seed)
    field = ["rotors", "gyro", "force", "velocity"][seed % 4]
    row, length = random.integers(250, 600), random.integers(1, 4)
    value = random.choice([-1, 1]) * 10 ** random.uniform(3.5, 12)
    flown = changed(HOP, field, (slice(row, row + length), random.integers(3)), value)
    record = read_record(write_table("a.csv", flown))
    assert not record.airborne[row : row + length].any()
    assert record.airborne.sum() > 460
    assert "glitches" in record.notes[-1]
    assert record.rotors.max() < 800
    assert np.abs(record.specific_force).max() < 30


@pytest.mark.parametrize("rotor", range(4))
@pytest.mark.parametrize("fault", ["dead", "half", "double", "stuck", "flickering"])
def test_a_faulty_tachometer_is_left_out_and_named(rotor, fault):
    true = HOP.rotors[:, rotor]
    factors = {"dead": 0, "half": 0.5, "double": 2, "flickering": HOP.t % 1 // 0.5 * 0.5 + 0.5}
    readings = 600.0 if fault == "stuck" else true * factors[fault]
    record = read_record(write_usd("a", changed(HOP, "rotors", (slice(None), rotor), readings)))
    assert np.isnan(record.rotors).all(axis=0).tolist() == [i == rotor for i in range(4)]
    assert ["front right", "rear left", "front left", "rear right"][rotor] in record.notes[0]
    assert usable_between(record, 2, 6.8).all()


def test_a_short_dropout_of_a_tachometer_costs_only_its_rows():
    record = read_record(write_table("a.csv", changed(HOP, "rotors", (slice(400, 430), 2), 0)))
    assert np.isfinite(record.rotors).all()
    assert not record.airborne[400:430].any()
    assert record.airborne[440:680].all()


def test_a_dropout_of_all_tachometers_is_not_taken_for_stopped_rotors():
    record = read_record(write_table("a.csv", changed(HOP, "rotors", slice(300, 315), 0)))
    assert not record.airborne[300:315].any()
    assert record.airborne[400:680].all()


@pytest.mark.parametrize(
    ("names", "scale", "offset"),
    [
        ("command_{}", 1, 0),
        ("motor{} [%]", 100, 0),
        ("pwm{}", 1000, 1000),
        ("m{}[65535]", 65535, 0),
    ],
)
def test_a_table_may_have_commands_in_place_of_speeds(names, scale, offset):
    motors = offset + scale * HOP.commands
    record = read_record(write_table("a.csv", HOP, names, motors, vbat_mV=1000 * HOP.voltage))
    assert record.rotors is None
    assert record.commands[200:680] == pytest.approx(HOP.commands[200:680], abs=3e-3)
    assert record.voltage == pytest.approx(HOP.voltage)


def test_commands_of_unknown_scale_are_refused_unless_there_are_speeds_too():
    with pytest.raises(InputError, match=r"motor1\[65535\]"):
        read_record(write_table("a.csv", HOP, "motor_{}", 255 * HOP.commands))
    more = {f"motor_{i + 1}": 255 * HOP.commands[:, i] for i in range(4)}
    record = read_record(write_table("b.csv", HOP, **more))
    assert record.commands is None
    assert "Left out the commands" in record.notes[0]


@each_writer
def test_a_cut_log_gives_its_whole_part_and_says_so(write):
    path = write("a", HOP)
    path.write_bytes(path.read_bytes()[: path.stat().st_size * 2 // 3 + 5])
    record = read_record(path)
    assert "cut short" in record.notes[0]
    assert record.t[-1] == pytest.approx(6, abs=0.1)


@pytest.mark.parametrize("fraction", [0.0, 0.002])
def test_a_log_that_is_cut_before_its_data_does_not_blame_the_settings(fraction):
    path = write_ulog("a", HOP.rows(slice(None, None, 4)))
    path.write_bytes(path.read_bytes()[: 16 + int(fraction * path.stat().st_size)])
    with pytest.raises(InputError, match="copy the whole log") as error:
        read_record(path)
    assert "SDLOG_PROFILE" not in str(error.value)


def test_ardupilot_messages_without_a_definition_are_passed_over():
    path = write_dataflash("a", HOP)
    data = path.read_bytes()
    start = data.index(b"BAT\0") - 5
    path.write_bytes(data[:start] + data[start + 89 :])
    record = read_record(path)
    assert record.voltage is None
    assert usable_between(record, 2, 6.8).all()
    assert "damaged" in record.notes[0]


@pytest.mark.slow
@each_writer
def test_damage_anywhere_gives_a_sane_record_or_a_clear_error(write, capfd):
    whole = write("a", hop(duration=4, rate=50, wait=0.5)).read_bytes()
    random = np.random.default_rng(16)
    for trial in range(40):
        data = bytearray(whole)
        at = int(len(data) ** random.uniform(0.2, 1))
        size = [len(data), 1, 8, 300][trial % 4]
        data[at : at + size] = random.bytes(size) if trial % 4 else b""
        Path("a").write_bytes(data)
        try:
            record = read_record(Path("a"))
        except InputError as error:
            assert str(error).startswith("a")  # noqa: PT017
        else:
            assert np.abs(record.specific_force[record.airborne]).max() < 50
    assert capfd.readouterr() == ("", "")


@pytest.mark.parametrize(
    ("write", "options", "message"),
    [
        (write_ulog, {"parameters": {"CA_ROTOR_COUNT": 6}}, "CA_ROTOR_COUNT = 6"),
        (write_ulog, {"old": True, "parameters": {"MAV_TYPE": 1}}, "not the log of a quadrotor"),
        (write_ulog, {"without": ["sensor_combined"]}, "SDLOG_PROFILE"),
        (write_dataflash, {"parameters": {"FRAME_CLASS": 2}}, "FRAME_CLASS = 2"),
        (write_dataflash, {"frame_type": 4}, "FRAME_TYPE = 4"),
        (write_dataflash, {"firmware": "ArduRover V4.5.7"}, "ArduRover"),
        (write_dataflash, {"without": ["RCOU", "ESC"]}, "RC output"),
        (write_usd, {"without": ["motor", "rpm"]}, "add motor.m1, motor.m2"),
    ],
)
def test_a_log_that_cannot_be_fitted_says_why(write, options, message):
    with pytest.raises(InputError, match=message):
        read_record(write("a", HOP.rows(slice(None, None, 4)), **options))


@pytest.mark.parametrize(
    ("write", "module"), [(write_ulog, "pyulog"), (write_dataflash, "pymavlink.DFReader")]
)
def test_a_missing_library_names_the_extra(write, module, monkeypatch):
    monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(InputError, match=r"pip install .*\[autopilots\]"):
        read_record(write("a", HOP.rows(slice(50))))


def workbook():
    with zipfile.ZipFile(buffer := io.BytesIO(), "w") as archive:
        archive.writestr("[Content_Types].xml", "<Types/>")
    return buffer.getvalue()


@pytest.mark.parametrize("read", [read_record, read_table])
@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"H Product:Blackbox flight data recorder by Nicholas Sherlock\n", "Betaflight.*_decode"),
        (b"MATLAB 5.0 MAT-file, Platform: GLNXA64", "MATLAB.*writetable"),
        (workbook(), "Excel.*CSV"),
        (b"PAR1\x15\x04", "Parquet.*to_csv"),
        (b"#ROSBAG V2.0\n", "ROS bag.*CSV"),
        ((1_700_000_000_000_000).to_bytes(8, "big") + b"\xfd\x09", "telemetry.*download"),
    ],
    ids=["betaflight", "mat", "xlsx", "parquet", "bag", "tlog"],
)
def test_a_foreign_format_is_named_with_how_to_export_it(read, content, message):
    Path("data.csv").write_bytes(content)
    with pytest.raises(InputError, match=message):
        read(Path("data.csv"))


def test_vibration_in_a_slow_log_is_not_taken_for_a_tether_or_a_bad_estimate():
    flown = hop(duration=60, rate=10, wait=0)
    vibration = np.random.default_rng(2).normal(0, 7, flown.force.shape)
    record = read_record(write_ulog("a", flown._replace(force=flown.force + vibration)))
    assert record.velocity is not None
    assert record.airborne.mean() > 0.9


@each_writer
def test_idling_on_the_ground_is_no_flight(write):
    idling = hop(duration=1, rate=50, wait=4).rows(slice(190))
    with pytest.raises(InputError, match=r"in the air.*on the ground"):
        read_record(write("a", idling._replace(landed=~idling.landed)))
