"""What a user's Python code keeps does not change, and what it writes changes nothing else."""

import copy
import pickle
import weakref

import numpy as np
import pytest

import rotorloop
from rotorloop.controller.core.state import State
from rotorloop.controller.targets.python import namespaces

# In the air and on a circle, so that the state and the setpoint change at each tick.
FLIGHT = {
    "duration": 0.06,
    "initial.position": [2, 0, 2],
    "mission.kind": "circle",
    "sensors.suite": "state",
}
HOVER = rotorloop.Acceleration([0.0, 0.0, 0.0])
# Each takes the state and the setpoint, and returns what is kept of them.
KEEPERS = {
    "state": lambda state, _: state,
    "setpoint": lambda _, setpoint: setpoint,
    "attributes": lambda state, _: vars(state),
    "array": lambda state, _: state.position,
    "setpoint's array": lambda _, setpoint: setpoint.position,
    "slice": lambda state, _: state.attitude[1:],
    "slice of a slice": lambda state, _: state.velocity[1:][::-1],
    "column": lambda state, _: state.position.reshape(3, 1),
    "broadcast": lambda state, _: np.broadcast_to(state.position, (2, 3)),
    "memoryview": lambda state, _: memoryview(state.position),
    "frombuffer": lambda state, _: np.frombuffer(state.position),
    "base": lambda state, _: state.position.base,
    "shallow copy": lambda state, _: copy.copy(state),
    "answer": lambda state, _: rotorloop.Acceleration(state.velocity),
}


def fly(kind, visit):
    """Fly a law or a core that calls `visit` with its state and setpoint."""

    def law(state, setpoint):
        visit(state, setpoint)
        return HOVER

    def core(sensors, setpoint):
        visit(sensors.state, setpoint)
        return [0.5] * 4

    return rotorloop.simulate("demo", FLIGHT, controller=law if kind == "law" else core)


def content(kept):
    return kept.tobytes() if isinstance(kept, memoryview) else pickle.dumps(copy.deepcopy(kept))


@pytest.mark.parametrize("kind", ["law", "core"])
@pytest.mark.parametrize("name", KEEPERS)
def test_what_is_kept_holds_its_values(kind, name):
    rng, kept, seen = np.random.default_rng(1), [], set()

    def visit(state, setpoint):
        assert all(content(each) == then for each, then in kept)
        kept[:] = [pair for pair in kept if rng.random() < 0.8]
        if rng.random() < 0.6:
            each = KEEPERS[name](state, setpoint)
            kept.append((each, content(each)))
            seen.add(kept[-1][1])

    fly(kind, visit)
    assert len(seen) > 10


def test_a_weak_reference_never_shows_later_values():
    kept = []
    fly("law", lambda state, _: kept.append((weakref.ref(state.position), state.position.tolist())))
    assert len(kept) > 10
    assert all(reference() is None or reference().tolist() == then for reference, then in kept)


def overwrite(state, setpoint):
    for value in (*vars(state).values(), *vars(setpoint).values()):
        if isinstance(value, np.ndarray):
            value[:] = np.nan


def change_attributes(state, setpoint):
    state.position, state.extra, setpoint.yaw = None, 1, "east"
    del setpoint.velocity


WRITERS = {
    "values": overwrite,
    "attributes": change_attributes,
    "shape": lambda state, _: setattr(state.position, "shape", (3, 1)),
    "type": lambda state, _: setattr(state.position, "dtype", np.int64),
    "flags": lambda state, _: state.position.setflags(write=False),
}


@pytest.mark.filterwarnings("ignore::DeprecationWarning")  # of later numpy, on `shape` and `dtype`
@pytest.mark.parametrize("kind", ["law", "core"])
@pytest.mark.parametrize("name", WRITERS)
def test_writing_into_the_arguments_changes_neither_later_ticks_nor_the_log(kind, name):
    def run(write):
        seen = []

        def visit(state, setpoint):
            seen.append((content((state, setpoint)), state.position.flags.writeable))
            write(state, setpoint)

        flight = fly(kind, visit)
        return seen, {topic: table.tobytes() for topic, table in flight.tables.items()}

    assert run(WRITERS[name]) == run(lambda *_: None)


@pytest.mark.parametrize(("kept_count", "built_count"), [(0, 1), (1, 2)])
def test_arrays_that_nothing_refers_to_are_used_again(kept_count, built_count):
    copies, state, kept, owners = namespaces.Namespaces(State), State(), [], []
    for x in range(10):
        state.position = (x, 0, 0)
        kept.append(copies.copy(memoryview(state).cast("B")))
        assert kept[-1].position[0] == x
        owners.append(id(kept[-1].position))
        del kept[: len(kept) - kept_count]
    assert len(set(owners)) == len(copies._pool) == built_count
