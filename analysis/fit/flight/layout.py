"""Relates a log's four rotors to the vehicle's: their order, their places and their spins."""

import numpy as np
from scipy.optimize import linear_sum_assignment

from rotorloop.analysis.fit.draft import HUBS, VehicleDraft
from rotorloop.analysis.fit.records import FlightRecord
from rotorloop.geometry.vector import Floats
from rotorloop.scenario.flight_logs.signals import LoggedSeries
from rotorloop.scenario.frame import x_frame

_SAME_PLACE = 1e-3  # of the arm


def in_order_of(hubs: Floats, record: FlightRecord) -> FlightRecord:
    """Return the record with its rotors in the order of `hubs`, if it says where they are."""
    stated = record.stated
    if stated.rotor_positions is None:
        return record
    likeness = _directions(hubs) @ _directions(stated.rotor_positions).T
    _, order = linear_sum_assignment(likeness, maximize=True)
    per_rotor = ("rotor_positions", "rotor_axes", "rotor_spins")
    return record._replace(
        rotors=None if record.rotors is None else record.rotors[:, order],
        commands=None if record.commands is None else record.commands[:, order],
        samples={
            name: LoggedSeries(each.t, each.values[:, order])
            if name in ("rotors", "commands")
            else each
            for name, each in record.samples.items()
        },
        stated=stated._replace(
            **{
                name: value[order]
                for name, value in stated._asdict().items()
                if name in per_rotor and value is not None
            }
        ),
    )


def has_size(draft: VehicleDraft) -> bool:
    """True if the size of the frame is known, and not assumed."""
    return draft.is_known("arm") or draft.is_known(HUBS)


def adopt_size(record: FlightRecord, draft: VehicleDraft) -> None:
    """Take the hubs from a log that states them in metres, unless the user gave the frame."""
    hubs, centre = _stated_hubs(record), record.stated.center_of_mass
    if hubs is not None and record.stated.in_metres and not has_size(draft):
        arm = float(np.hypot(*hubs[:, :2].T).mean())
        if _is_x_frame(hubs / arm):
            draft.measure("arm", arm, "from the log")
        else:
            draft.measure(HUBS, hubs, "from the log")
        if centre is None:
            draft.assume("center_of_mass", np.zeros(3), "at the origin of the log's hubs")
        else:
            draft.assume("center_of_mass", centre, "the log's")


def adopt_shape(record: FlightRecord, draft: VehicleDraft) -> None:
    """Take from a log the directions of the hubs, if they are not those of the vehicle's X."""
    hubs = _stated_hubs(record)
    if hubs is None or not draft["arm"]:
        return
    shape = hubs / np.hypot(*hubs[:, :2].T).mean()
    if not _is_x_frame(shape):
        arm = draft.entry("arm")
        note = f"the log's directions, at the {arm.source} arm"
        draft.store(HUBS, arm._replace(value=shape * arm.value, note=note))


def adopt_rotors(record: FlightRecord, draft: VehicleDraft) -> None:
    """Take the spins and the axes from a log whose rotors are in the vehicle's order."""
    for name in ("rotor_spins", "rotor_axes"):
        value = getattr(record.stated, name)
        if value is not None and not np.allclose(value, draft[name]):
            draft.measure(name, value, "from the log")


def _stated_hubs(record: FlightRecord) -> Floats | None:
    """Return the log's hubs from the origin of its vehicle, or else from the centre of mass."""
    hubs, centre = record.stated.rotor_positions, record.stated.center_of_mass
    return hubs if hubs is None or centre is None else hubs + centre


def _directions(hubs: Floats) -> Floats:
    level = hubs[:, :2] - hubs[:, :2].mean(axis=0)
    return np.asarray(level / np.maximum(np.linalg.norm(level, axis=1, keepdims=True), 1e-9))


def _is_x_frame(shape: Floats) -> bool:
    return bool(np.abs(shape - x_frame(1.0)).max() < _SAME_PLACE)
