"""Every bound that a key declares is enforced, and what makes sense is not refused."""

import math
from typing import Annotated, get_args, get_origin

import pytest
from pydantic import ValidationError
from pydantic.fields import FieldInfo

import rotorloop
from rotorloop.scenario.explain import sections
from rotorloop.scenario.load import load_scenario
from rotorloop.scenario.model import Scenario
from rotorloop.scenario.requests import ACTIONS

# A value for each key that has no default, outside a vehicle.
REQUIRED = {"at": 1, "motor": 1, "delay": 0.01, "offset": [0, 0, 0], "velocity": [0, 0, 0]}
REQUIRED |= {"rate": [0, 0, 0], "horizon": 1, "step": 0.1, "values": {"kp": 1}}
REQUIRED |= {"cells": 4, "capacity": 1.5}
REQUIRED |= {"mass": 1, "position": [0, 0, 1], "factor": 1, "action": "hold", "sensor": "mocap"}


def examples():
    """A valid table for each kind of section in a scenario, and for each operator's command."""
    found = {}

    def visit(kind, value):
        found[kind] = value
        for name, field in kind.model_fields.items():
            for inner in sections(field.annotation):
                visit(inner, value[name] if isinstance(value.get(name), dict) else smallest(inner))

    visit(Scenario, load_scenario("demo").model_dump())
    return found | {kind: smallest(kind) for action, kind in ACTIONS.items() if action != "fault"}


def smallest(kind):
    required = {name: field for name, field in kind.model_fields.items() if field.is_required()}
    return {
        name: get_args(field.annotation)[0] if name == "kind" else REQUIRED[name]
        for name, field in required.items()
    }


def declared_bounds(field):
    """Those of the key itself, and those of its type, also inside an optional one or a vector."""
    yield from (field.json_schema_extra or {}).items()
    pending = [field.annotation, *field.metadata]
    while pending:
        item = pending.pop()
        if isinstance(item, FieldInfo):
            pending += item.metadata
        elif get_origin(item) is Annotated or get_args(item):
            pending += get_args(item)
        elif not isinstance(item, type):
            yield from ((n, getattr(item, n)) for n in ("gt", "ge", "lt", "le") if hasattr(item, n))


BOUNDS = [
    pytest.param(
        kind, table, name, relation, bound, id=f"{kind.__name__}.{name} {relation} {bound}"
    )
    for kind, table in examples().items()
    for name, field in kind.model_fields.items()
    for relation, bound in sorted(set(declared_bounds(field)))
]


def test_the_walk_finds_the_bounds_of_keys_and_of_types():
    assert len(BOUNDS) > 250
    assert {"tilt", "idle", "wind", "probability"} <= {case.values[2] for case in BOUNDS}


@pytest.mark.parametrize(("kind", "table", "name", "relation", "bound"), BOUNDS)
def test_a_value_just_beyond_a_bound_is_refused(kind, table, name, relation, bound):
    whole = "int" in str(kind.model_fields[name].annotation).replace("Point", "")
    step = {"ge": -1, "le": 1}.get(relation, 0)
    beyond = bound + step if whole else bound + step * 1e-9 * max(abs(bound), 1e-9)
    # It must be refused as a number, and as each of the lists that the key might take.
    for value in (beyond, [beyond] * 3, [beyond] * 4, [[beyond] * 3] * 3):
        with pytest.raises(ValidationError) as refusal:
            kind.model_validate(table | {name: value})
        assert name in {error["loc"][0] for error in refusal.value.errors()}


@pytest.mark.parametrize(
    ("key", "value", "message"),
    [
        ("controller.limits.tilt", 25, "25 degrees is 0.436"),
        ("expect.tilt_max", 30, "30 degrees is 0.524"),
        ("vehicle.rotor.twist", -20, "-20 degrees is -0.349"),
        ("vehicle.motor.idle", 0.9, "idle = 0.9 lifts the vehicle"),
        ("vehicle.motor.idle", 15, "must be less than 1"),
        ("vehicle.rotor.interference", -2, "must be greater than -1"),
    ],
)
def test_what_cannot_be_meant_is_refused(key, value, message):
    with pytest.raises(rotorloop.InputError, match=message):
        rotorloop.simulate("demo", {key: value, "duration": 0.01})


@pytest.mark.parametrize("key", ["mission.yaw", "controller.limits.yaw_rate"])
def test_an_angle_that_looks_like_degrees_is_flown_with_a_warning(key):
    with pytest.warns(rotorloop.InputWarning, match=f"write {math.pi / 2:.4g}"):
        rotorloop.simulate("demo", {key: 90, "duration": 0.01})


@pytest.mark.parametrize(
    "keys",
    [
        {"sensors.suite": "gnss", "sensors.gnss.delay": 0.55},
        {"controller.limits.tilt": 1.55},
        {"vehicle.motor.idle": 0.55},
        {"vehicle.rotor.interference": 12},
    ],
)
def test_an_unusual_value_that_makes_sense_flies(keys):
    summary = rotorloop.simulate("demo", keys | {"mission.duration": 2}).summary
    assert (summary["reason"], summary["broken"]) == ("landed", [])


def test_a_gnss_delay_of_most_of_a_second_is_simulated():
    keys = {"sensors.suite": "gnss", "sensors.gnss.delay": 0.9, "sensors.noise_scale": 0}
    flight = rotorloop.simulate("demo", keys | {"mission.duration": 2})
    assert flight.summary["reason"] == "landed"
    assert flight["sensors.gnss.position"][3000] == pytest.approx(flight.position[3000 - 450])
