"""Writes a flight as PX4, ArduPilot and a Crazyflie would log it, from the formats' descriptions.

Nothing here uses the readers or their libraries.
"""

import struct
import zlib
from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy.spatial.transform import Rotation

BOOT = 20.0  # s; the autopilot's clock at the first row
G = 9.80665


class Flown(NamedTuple):
    """A flight in rotorloop's frames, units and rotor order, with one row for each time."""

    t: np.ndarray
    position: np.ndarray
    velocity: np.ndarray
    attitude: np.ndarray  # w, x, y, z
    gyro: np.ndarray
    force: np.ndarray  # specific
    commands: np.ndarray  # from 0 to 1
    rotors: np.ndarray  # rad/s
    voltage: np.ndarray
    landed: np.ndarray

    def rows(self, selection):
        return Flown(*(field[selection] for field in self))


def from_flight(flight, gravity=9.81):
    """The `Flown` of a simulated flight, with perfect sensors at the centre of mass."""
    to_body = Rotation.from_quat(np.array(flight.attitude), scalar_first=True).inv()
    force = to_body.apply(np.gradient(flight.velocity, flight.t, axis=0) + [0, 0, gravity])
    has_battery = flight.scenario["plant"]["vehicle"].get("battery")
    voltage = flight["truth.battery.voltage"] if has_battery else np.zeros(len(flight.t))
    return Flown(
        *(flight.t, flight.position, flight.velocity, flight.attitude, flight.angular_velocity),
        *(force, flight["truth.command.motors"], flight.rotors, voltage, flight["truth.on_ground"]),
    )


def hop(duration=12.0, rate=200, wait=2.0, heading=0.5):
    """A closed-form flight: `wait` s on the ground, a swing up to 3 m and back, and a wait."""
    t = np.arange(round((duration + 2 * wait) * rate)) / rate
    s = np.clip((t - wait) / duration, 0, 1)
    landed = (s == 0) | (s == 1)
    rise = np.sin(np.pi * s) ** 4
    position = np.column_stack([4 * rise * np.sin(5 * s), 3 * rise * np.cos(4 * s), 3 * rise])
    position[:, 2] = 3 * np.sin(np.pi * s) ** 2
    velocity = np.gradient(position, t, axis=0)
    thrust = np.gradient(velocity, t, axis=0) + [0, 0, G]
    size = np.linalg.norm(thrust, axis=1, keepdims=True)
    z = thrust / size
    yaw = heading + rise
    y = np.cross(z, np.column_stack([np.cos(yaw), np.sin(yaw), 0 * yaw]))
    y /= np.linalg.norm(y, axis=1, keepdims=True)
    attitude = Rotation.from_matrix(np.stack([np.cross(y, z), y, z], axis=2))
    turns = (attitude[:-2].inv() * attitude[2:]).as_rotvec() * rate / 2
    shares = 1 + 0.05 * np.sin(np.outer(t, [1.0, 2.0, 3.0, 4.0]))  # tell the rotors apart
    commands = np.where(landed[:, None], 0.1, 0.5 * np.sqrt(size / G) * shares)
    return Flown(
        *(t, position, velocity, attitude.as_quat(scalar_first=True)),
        *(np.pad(turns, ((1, 1), (0, 0))), size * [0, 0, 1], commands, 1200 * commands),
        *(16.5 - 0.05 * t, landed),
    )


def _frd(vectors):
    return vectors * [1, -1, -1]


def _ned(vectors):
    return vectors[:, [1, 0, 2]] * [1, 1, -1]


def _aircraft_angles(attitude):
    """Heading clockwise from north, pitch nose up, and roll right wing down."""
    yaw, pitch, roll = Rotation.from_quat(attitude, scalar_first=True).as_euler("ZYX").T
    return np.column_stack([np.pi / 2 - yaw, -pitch, roll])


def _table(columns):
    """A packed array from (name, type, values) for each field."""
    rows = max(np.size(values, 0) for _, _, values in columns if np.ndim(values))
    table = np.zeros(rows, [(n, kind, np.shape(values)[1:]) for n, kind, values in columns])
    for name, kind, values in columns:
        table[name] = np.round(values) if np.dtype(kind).kind in "iu" else values
    return table


def _in_time_order(streams):
    """Join (times, packed array) pairs into one run of bytes."""
    rows = [pair for t, table in streams for pair in zip(t, map(bytes, table), strict=True)]
    return b"".join(row for _, row in sorted(rows, key=lambda pair: pair[0]))


def write_usd(path, flown, *, version=2, variables=None, without=()):
    """`variables` maps further names to values. `without` has the starts of names to leave out."""
    columns = {f"gyro.{a}": v for a, v in zip("xyz", np.degrees(flown.gyro).T, strict=True)}
    for stem, axes, values in (
        ("acc.", "xyz", flown.force / G),
        ("stateEstimate.", "xyz", flown.position),
        ("stateEstimate.v", "xyz", flown.velocity),
        ("stateEstimate.q", "wxyz", flown.attitude),
    ):
        columns |= {stem + axis: column for axis, column in zip(axes, values.T, strict=True)}
    for motor, ours in enumerate([0, 3, 1, 2], 1):  # clockwise from the front right
        columns[f"motor.m{motor}"] = np.round(65535 * flown.commands[:, ours]).astype("<u2")
        columns[f"rpm.m{motor}"] = np.round(flown.rotors[:, ours] * 30 / np.pi).astype("<u2")
    columns["pm.vbat"] = flown.voltage
    columns = {n: v for n, v in columns.items() if not n.startswith(tuple(without))}
    columns |= variables or {}
    codes = {n: "f" if v.dtype.kind == "f" else v.dtype.char for n, v in columns.items()}
    data = struct.pack("<BHH", 0xBC, version, 2)
    data += struct.pack("<H", 7) + b"estTOF\0" + struct.pack("<H", 1) + b"distance(f)\0"
    data += struct.pack("<H", 0xFFFF) + b"fixedFrequency\0" + struct.pack("<H", len(columns))
    data += b"".join(f"{name}({code})\0".encode() for name, code in codes.items())
    kind, unit = ("<u4", 1e3) if version == 1 else ("<u8", 1e6)
    stamps = (BOOT + flown.t) * unit
    fields = [(name, f"<{codes[name]}", values) for name, values in columns.items()]
    regular = _table([("id", "<u2", 0xFFFF), ("t", kind, stamps), *fields])
    other = _table([("id", "<u2", 7), ("t", kind, stamps[::9]), ("distance", "<f4", 1.0)])
    data += _in_time_order([(flown.t, regular), (flown.t[::9], other)])
    Path(path).write_bytes(data + struct.pack("<I", zlib.crc32(data)))
    return Path(path)


def write_ulog(
    path,
    flown,
    *,
    old=False,
    hubs=((0.13, -0.13), (-0.13, 0.13), (0.13, 0.13), (-0.13, -0.13)),
    spins=(1, 1, -1, -1),
    motors=(0, 1, 2, 3),
    outputs=(0, 1, 2, 3),
    expo=0.0,
    every=None,
    parameters=None,
    without=(),
):
    """PX4's motor i is our rotor `motors[i]`, on the output `outputs[i]`, with DShot.

    An `old` log has a mixer and PWM. `every` maps a topic to the stride of its rows.
    """
    motors, n = list(motors), len(flown.t)
    settings = {"MAV_TYPE": 2, "THR_MDL_FAC": expo, "BAT1_N_CELLS": 4, "BAT1_CAPACITY": 5000.0}
    idle = 0.04
    if not old:
        settings |= {"CA_AIRFRAME": 0, "CA_ROTOR_COUNT": 4, "PWM_AUX_TIM0": -3, "DSHOT_MIN": idle}
        for i, ours in enumerate(motors):
            settings |= {f"CA_ROTOR{i}_PX": hubs[ours][0], f"CA_ROTOR{i}_PY": -hubs[ours][1]}
            settings |= {f"CA_ROTOR{i}_KM": 0.05 * spins[ours]}
            settings |= {f"PWM_AUX_FUNC{outputs[i] + 1}": 101 + i}
    share = (flown.commands[:, motors] - idle) / (1 - idle)
    thrust = np.where(share < 0, np.nan, (1 - expo) * share + expo * share**2)
    wired = np.array(motors)[np.argsort(outputs)]  # our rotor on each output
    attitude = Rotation.from_euler("ZYX", _aircraft_angles(flown.attitude))
    pulses = 1000 + 1000 * flown.commands if old else 1999 * flown.commands
    topics = {
        "sensor_combined": {"gyro_rad": _frd(flown.gyro), "accelerometer_m_s2": _frd(flown.force)},
        "vehicle_attitude": {"q": attitude.as_quat(scalar_first=True)},
        "vehicle_local_position": dict(
            zip(
                ["x", "y", "z", "vx", "vy", "vz"],
                [*_ned(flown.position).T, *_ned(flown.velocity).T],
                strict=True,
            )
        ),
        "vehicle_land_detected": {"landed": np.asarray(flown.landed)},
        "battery_status": {"voltage_v": flown.voltage, "connected": np.ones(n, bool)},
        "actuator_outputs": {"output": pulses[:, wired]},
        "actuator_motors": {"control": thrust},
        "esc_status": {},
    }
    for name in (*without, *["actuator_motors"] * old):
        del topics[name]

    def message(kind, payload):
        return struct.pack("<Hc", len(payload), kind) + payload

    data = b"ULog\x01\x12\x35\x01" + struct.pack("<Q", 0) + message(b"B", bytes(40))
    function = "" if old else "uint8_t actuator_function;"
    data += message(b"F", f"esc_report:int32_t esc_rpm;{function}".encode())
    streams, subscriptions = [], b""
    for number, (name, fields) in enumerate(topics.items()):
        layout, columns = "uint64_t timestamp;", [("timestamp", "<u8", (BOOT + flown.t) * 1e6)]
        for field, values in fields.items():
            kind, code = ("bool", "?") if values.dtype == bool else ("float", "<f4")
            layout += f"{kind}{list(values.shape[1:]) or ''} {field};"
            columns.append((field, code, values))
        if name == "esc_status":
            layout += "esc_report[4] esc;"
            for i, ours in enumerate(wired):
                columns.append((f"rpm{i}", "<i4", flown.rotors[:, ours] * 30 / np.pi))
                columns += [] if old else [(f"function{i}", "u1", 101 + motors.index(ours))]
        size = 2 + _table(columns).itemsize
        head = [("size", "<u2", size), ("kind", "u1", ord("D")), ("id", "<u2", number)]
        stride = (every or {}).get(name, 1)
        streams.append((flown.t[::stride], _table(head + columns)[::stride]))
        data += message(b"F", f"{name}:{layout}".encode())
        subscriptions += message(b"A", struct.pack("<BH", 0, number) + name.encode())
    for name, value in (settings | (parameters or {})).items():
        kind, code = ("int32_t", "<i") if isinstance(value, int) else ("float", "<f")
        key = f"{kind} {name}".encode()
        data += message(b"P", bytes([len(key)]) + key + struct.pack(code, value))
    Path(path).write_bytes(data + subscriptions + _in_time_order(streams))
    return Path(path)


def write_dataflash(
    path,
    flown,
    *,
    old=False,
    frame_type=1,
    motors=(0, 1, 2, 3),
    outputs=(0, 1, 2, 3),
    pitch_trim=0.0,
    every=None,
    parameters=None,
    without=(),
    firmware="ArduCopter V4.5.7",
    as_text=False,
):
    """ArduPilot's motor i is our rotor `motors[i]`, on the output `outputs[i]`, from 0 to 7.

    An `old` log has the names of version 3.5. `every` maps a message to the stride of its rows.
    The board is pitched up against the vehicle by `pitch_trim`, in rad.
    """
    settings = {"FRAME_CLASS": 1, "FRAME_TYPE": frame_type, "AHRS_TRIM_Y": pitch_trim}
    settings |= {"MOT_PWM_MIN": 0 if old else 1100, "MOT_PWM_MAX": 0 if old else 1900}
    settings |= {"RC3_MIN": 1100 if old else 990, "RC3_MAX": 1900, "AHRS_EKF_TYPE": 2 if old else 3}
    settings |= {f"SERVO{output + 1}_FUNCTION": 33 + i for i, output in enumerate(outputs)}
    settings |= parameters or {}
    pulses = np.zeros((len(flown.t), 8))
    pulses[:, list(outputs)] = 1100 + 800 * flown.commands[:, list(motors)]
    cos, sin = np.cos(pitch_trim), np.sin(pitch_trim)
    board_axes = np.array([[cos, 0, -sin], [0, 1, 0], [sin, 0, cos]])
    imu = np.hstack([_frd(flown.gyro) @ board_axes.T, _frd(flown.force) @ board_axes.T])
    yaw, pitch, roll = np.degrees(_aircraft_angles(flown.attitude)).T
    state = np.hstack([_ned(flown.velocity), _ned(flown.position)])
    imu_names = "GyrX,GyrY,GyrZ,AccX,AccY,AccZ"
    # Each has its name, its instance's column and number, and its formats, columns and values.
    messages = [
        ("IMU", "I", 0, "ffffff", imu_names, imu.T),
        ("IMU2" if old else "IMU", "I", 1, "ffffff", imu_names, 0 * imu.T),
        ("ATT", "", 0, "ccC", "Roll,Pitch,Yaw", [100 * roll, 100 * pitch, 100 * (yaw % 360)]),
        ("NKF1" if old else "XKF1", "C", 0, "ffffff", "VN,VE,VD,PN,PE,PD", state.T),
        ("RCOU", "", 0, "H" * 8, ",".join(f"C{i}" for i in range(1, 9)), pulses.T),
        ("CURR" if old else "BAT", "Inst", 0, "f", "Volt", [flown.voltage]),
    ]
    for ours, output in zip(motors, outputs, strict=True):
        rpm = flown.rotors[:, ours] * 30 / np.pi
        name, code, value = (f"ESC{output + 1}", "e", 100 * rpm) if old else ("ESC", "f", rpm)
        messages.append((name, "Instance", output, code, "RPM", [value]))
    kinds = {"f": "<f4", "c": "<i2", "C": "<u2", "e": "<i4", "H": "<u2", "B": "u1", "Q": "<u8"}
    kinds |= {"n": "S4", "N": "S16", "Z": "S64"}
    layouts, streams = {}, []

    def add(name, t, codes, columns, values):
        if name != "FMT":
            codes, columns, values = "Q" + codes, f"TimeUS,{columns}", [(BOOT + t) * 1e6, *values]
        number = layouts[name][0] if name in layouts else 128 + len(layouts)
        fields = zip(columns.split(","), map(kinds.get, codes), values, strict=True)
        table = _table([("mark", "<u2", 0x95A3), ("message", "u1", number), *fields])
        layouts[name] = (number, table.itemsize, name, codes, columns)
        streams.append((t, table))

    layouts["FMT"] = (128, 89, "FMT", "BBnNZ", "Type,Length,Name,Format,Columns")
    add("MSG", np.array([-1.0]), "Z", "Message", [[firmware]])
    add("PARM", -np.ones(len(settings)), "Nf", "Name,Value", [[*settings], [*settings.values()]])
    changes = np.flatnonzero(np.diff(flown.landed)) + 1
    if len(changes) and "EV" not in without:
        add("EV", flown.t[changes], "B", "Id", [np.where(flown.landed[changes], 18, 28)])
    for name, column, instance, codes, columns, values in messages:
        rows = slice(None, None, (every or {}).get(name, 1))
        values = [value[rows] for value in values]
        if column and not old:
            codes, columns, values = "B" + codes, f"{column},{columns}", [instance, *values]
        if not name.startswith(tuple(without)):
            add(name, flown.t[rows], codes, columns, values)
    definitions = list(zip(*layouts.values(), strict=True))
    add("FMT", np.full(len(layouts), -2.0), *layouts["FMT"][3:], definitions)
    Path(path).write_bytes(_as_text(streams, layouts) if as_text else _in_time_order(streams))
    return Path(path)


def _as_text(streams, layouts):
    """The log as Mission Planner converts it: a line for each message, with its values scaled."""
    by_number = {layout[0]: layout for layout in layouts.values()}
    rows = [pair for t, table in streams for pair in zip(t, table.tolist(), strict=True)]
    lines = []
    for _, (_, number, *values) in sorted(rows, key=lambda pair: pair[0]):
        _, _, name, codes, _ = by_number[number]
        cells = [
            value.decode() if code in "nNZ" else str(value / 100 if code in "cCe" else value)
            for code, value in zip(codes, values, strict=True)
        ]
        lines.append(", ".join([name, *cells]))
    return "\r\n".join([*lines, ""]).encode()
