"""Reads a flight from any kind of file that holds one."""

from pathlib import Path
from typing import Any

import numpy as np
from scipy.spatial.transform import Rotation

from rotorloop.analysis.fit.records.assemble import assemble
from rotorloop.analysis.fit.records.record import (
    MIN_ROWS,
    OUT_OF_GROUND_EFFECT,
    UP,
    FlightRecord,
    near,
)
from rotorloop.analysis.fit.records.table import read_flight_table
from rotorloop.bus.log.layout import rotor_layout
from rotorloop.bus.log.reader import load
from rotorloop.geometry.vector import Floats
from rotorloop.scenario.errors import InputError, warn
from rotorloop.scenario.fields import ORIGIN
from rotorloop.scenario.flight_logs.formats import read_autopilot_log
from rotorloop.scenario.flight_logs.signals import LoggedSeries, Signal, StatedVehicle
from rotorloop.scenario.frame import SPINS
from rotorloop.scenario.load import true_world
from rotorloop.scenario.tables.file_kinds import file_kind
from rotorloop.scenario.tables.reader import read_table


def read_record(path: Path) -> FlightRecord:
    """Read a flight from a log of rotorloop or of an autopilot, or from a table."""
    if file_kind(path) == "mcap":
        record = _from_own_log(path)
    else:
        record = assemble(read_autopilot_log(path) or read_flight_table(read_table(path)))
    if record.airborne.sum() < MIN_ROWS:
        reasons = "".join(f". {note.removesuffix('.')}" for note in record.notes)
        raise InputError(
            f"{path}: has under {MIN_ROWS} rows in the air with the rotors turning; "
            f"give a longer flight{reasons}"
        )
    return record


def _from_own_log(path: Path) -> FlightRecord:
    flight = load(path)
    plant = flight.scenario["plant"]
    world = true_world(flight.scenario)
    if plant["rotors"] == "ideal" or world.get("pivot") or len(flight.t) < MIN_ROWS:
        raise InputError(f"{path}: is no free flight on rotors; log one with the default plant")
    if {fault["kind"] for fault in flight.scenario["faults"]} & {"push", "payload"}:
        warn(f"{path}: its push or payload is taken for a force of the air; log one without")
    to_body = Rotation.from_quat(np.array(flight.attitude), scalar_first=True).inv()
    acceleration = np.gradient(flight.velocity, flight.t, axis=0) + world["gravity"] * UP
    has_ground_effect = world["ground"] and world["ground_effect"]
    signals: dict[Signal, Floats] = {
        "angular_velocity": flight.angular_velocity,
        "specific_force": to_body.apply(acceleration),
        "commands": flight["truth.command.motors"],
        "rotors": flight.rotors,
        "position": flight.position,
        "velocity": flight.velocity,
        "attitude": flight.attitude,
        "wind": flight["truth.wind"],
    }
    if plant["vehicle"].get("battery"):
        signals["voltage"] = flight["truth.battery.voltage"]
        signals["current"] = flight["truth.battery.current"]
    return FlightRecord(
        label=str(path),
        t=flight.t,
        airspeed=to_body.apply(flight.velocity - flight["truth.wind"]),
        angular_velocity=flight.angular_velocity,
        angular_acceleration=np.gradient(flight.angular_velocity, flight.t, axis=0),
        up=to_body.apply(UP),
        height=flight.position[:, 2] + (0.0 if has_ground_effect else OUT_OF_GROUND_EFFECT),
        rotors=flight.rotors,
        specific_force=signals["specific_force"],
        # The force of a contact leaks into the derivatives of the rows beside it.
        airborne=~near(flight["truth.on_ground"] | (flight.rotors.max(axis=1) == 0), 2),
        interpretation="the true state and wind",
        metadata={
            "mass": plant["vehicle"]["mass"],
            "rotor.radius": plant["vehicle"]["rotor"]["radius"],
            "air_density": world["air_density"],
        },
        commands=signals["commands"],
        voltage=signals.get("voltage"),
        current=signals.get("current"),
        position=flight.position,
        velocity=flight.velocity,
        attitude=flight.attitude,
        wind=signals["wind"],
        wind_is_true=True,
        samples={
            name: LoggedSeries(flight.t, values.reshape(len(flight.t), -1))
            for name, values in signals.items()
        },
        stated=_stated(flight.scenario),
    )


def _stated(scenario: dict[str, Any]) -> StatedVehicle:
    """Return what an autopilot would know too. A log of an earlier release has fewer keys."""
    vehicle, layout = scenario["plant"]["vehicle"], rotor_layout(scenario)
    battery = vehicle.get("battery") or {}
    return StatedVehicle(
        rotor_positions=layout.hubs,
        center_of_mass=np.array(vehicle.get("center_of_mass", ORIGIN)),
        in_metres=True,
        rotor_axes=layout.axes,
        rotor_spins=np.array(vehicle.get("rotor_spins") or SPINS),
        cells=battery.get("cells"),
        capacity=battery.get("capacity"),
    )
