"""Sweeps of a controller's parameters, and of controllers that are Python objects."""

import functools
import sys
import threading
import types
from pathlib import Path

import numpy as np
import pytest

import rotorloop
from rotorloop.analysis.sweep.design import design_sweep
from rotorloop.controller.targets.python.fingerprint import fingerprint_of
from rotorloop.simulation.ensemble import variants

SHORT = {"duration": 0.05, "initial.position": [0, 0, 1]}
KP = "controller.parameters.kp"


class Climb:
    def __init__(self, vehicle, kp=1.0, n=2, q=(0.0, 0.0, 0.0)):
        self.acceleration = np.add(q, [0, 0, kp])

    def step(self, state, setpoint):
        self.acceleration[2] += 0.01
        return rotorloop.Acceleration(self.acceleration)


def digest(controller, overrides=None):
    flight = rotorloop.simulate("demo", SHORT | (overrides or {}), controller=controller)
    return flight.summary["digest"]


@pytest.mark.parametrize("source", ["demo", {"mission": {"kind": "hover"}}])
def test_each_rows_command_repeats_its_flight(source):
    vary = {KP: "uniform(1, 3)", "controller.parameters.q.y": [1, 2]}
    table = rotorloop.sweep(source, vary, SHORT, flights=2, controller=Climb, workers=1)
    assert len(set(table["digest"])) == 2
    for row in table:
        assert eval(row["command"]).summary["digest"] == row["digest"]


@pytest.mark.parametrize("workers", [1, 2])
def test_each_flight_gets_a_fresh_copy_of_an_instance_even_if_it_cannot_be_pickled(workers):
    law = Climb(None)
    law.lock = threading.Lock()
    vary = {"expect.tilt_max": [1.0, 2.0, 3.0]}
    table = rotorloop.sweep("demo", vary, SHORT, controller=law, workers=workers)
    assert (set(table["digest"]), law.acceleration[2]) == ({digest(Climb)}, 1.0)


def draws(vary, overrides=None):
    design = design_sweep("demo", vary, SHORT | (overrides or {}), Climb, 60.0)
    return [next(v for k, v in design.flight(i)[1].items() if k != "seed") for i in range(20)]


def test_only_a_whole_default_with_whole_bounds_is_drawn_in_whole_numbers():
    assert {type(x) for x in draws({KP: "uniform(1, 9)"}, {KP: 6})} == {float}
    assert {type(x) for x in draws({"controller.parameters.n": "uniform(1, 9)"})} == {int}
    assert {type(x) for x in draws({"controller.parameters.n": "uniform(1.0, 9.0)"})} == {float}


def test_a_factor_multiplies_the_controllers_default():
    assert draws({"controller.parameters.n*": [3]})[0] == 6


def test_a_file_with_a_required_parameter_is_swept_over_it_on_one_planned_path(monkeypatch):
    Path("a.py").write_text(
        "class Law:\n def __init__(self, vehicle, kp): self.kp = kp\n"
        " def step(self, state, setpoint): return self.kp, [0, 0, 0]"
    )
    plans, plan = [], variants.plan_mission
    monkeypatch.setattr(variants, "plan_mission", lambda s: plans.append(s) or plan(s))
    table = rotorloop.sweep("demo", {KP: [30, 40]}, SHORT, controller="a.py", workers=1)
    assert len(plans) == 1
    assert list(table["digest"]) == [digest("a.py", {KP: kp}) for kp in (30, 40)]


@pytest.mark.parametrize(
    ("controller", "message"), [(Climb, "takes kp, n, q"), ("python", "has no parameters")]
)
def test_a_wrong_name_fails_before_any_flight(controller, message):
    with pytest.raises(rotorloop.InputError, match=message):
        rotorloop.sweep("demo", {"controller.parameters.kq": [1]}, controller=controller, out="a")
    assert not Path("a").exists()


NOTEBOOK = """
import functools, dataclasses, enum, numpy as np, rotorloop
from scipy.spatial.transform import Rotation
WEIGHTS = np.array([101.0])
class Phase(enum.Enum):
    UP = 102
@functools.cache
def cached(): return 103
def helper(x, default=104): return x + 105 + helper.extra + cached() + other.VALUE
helper.extra = 106
def make(closed): return lambda: [closed * WEIGHTS for _ in "a"]
@dataclasses.dataclass
class Settings:
    gain: float = 107
class Base:
    OFFSET = 108
    @property
    def value(self): return 109
    @staticmethod
    def static(): return 110
    @np.errstate(all="ignore")
    def decorated(self): return 111
class Law(Base):
    def __init__(self):
        self.own, self.function, self.settings = {"a": [112]}, make(113), Settings()
    def step(self, state, setpoint):
        return rotorloop.Rates(helper(1), Rotation), Phase.UP, super().value
other.VALUE = 114
"""


def notebook_law(monkeypatch, source):
    main = types.ModuleType("__main__")
    main.other = types.ModuleType("a_module_of_the_user")
    monkeypatch.setitem(sys.modules, "__main__", main)
    exec(source, vars(main))
    return main.Law()


@pytest.mark.parametrize("number", range(101, 115))
def test_the_fingerprint_changes_with_whatever_the_object_may_use(number, monkeypatch):
    sources = NOTEBOOK, "\n" + NOTEBOOK, NOTEBOOK.replace(str(number), "999")
    first, same, changed = (fingerprint_of(notebook_law(monkeypatch, s)) for s in sources)
    assert first == same != changed


def test_an_object_with_a_part_that_cannot_be_seen_never_has_the_same_fingerprint():
    def imports_late(state, setpoint):
        import a_module_of_the_user  # noqa: F401

    for law in (imports_late, types.SimpleNamespace(lock=threading.Lock())):
        assert fingerprint_of(law) != fingerprint_of(law)


def test_a_sweep_resumes_only_for_an_object_that_has_not_changed(recwarn):
    gain = [1.0]

    def law(state, setpoint):  # the gain acts only in a flight that the first sweep lacks
        return rotorloop.Acceleration([0, 0, gain[0] if setpoint.t > 1 else 0])

    sweep = functools.partial(
        rotorloop.sweep, "demo", {}, SHORT, controller=law, out="a", workers=1
    )
    sweep(flights=1)
    sweep(flights=2)
    assert not Path("a/old-1").exists()
    gain[0] = 2.0
    sweep(flights=3)
    assert "another scenario, controller" in str(recwarn.pop(rotorloop.InputWarning).message)


@pytest.mark.slow
def test_a_cluster_flies_a_closure_and_refuses_what_cannot_be_sent():
    from distributed import LocalCluster

    def make(held):
        return lambda state, setpoint, kp=1.0: rotorloop.Acceleration([0, 0, kp * bool(held)])

    local = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with LocalCluster(n_workers=1, threads_per_worker=1, **local) as cluster:
        options = {"scheduler": cluster.scheduler_address, "timeout": 60}
        table = rotorloop.sweep("demo", {KP: [1, 2]}, SHORT, controller=make(True), **options)
        with pytest.raises(rotorloop.InputError, match="cannot be sent to the cluster"):
            rotorloop.sweep("demo", {}, SHORT, controller=make(threading.Lock()), **options)
    assert list(table["digest"]) == [digest(make(True), {KP: kp}) for kp in (1, 2)]
