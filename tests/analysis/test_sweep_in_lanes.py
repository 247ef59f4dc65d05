"""A sweep gives the same rows in vector lanes, and leaves them if it cannot trust them."""

from pathlib import Path

import pytest

import rotorloop
from rotorloop.analysis.sweep import lanes
from rotorloop.kernels.lanes.native import supported_widths
from rotorloop.kernels.lanes.values import UnsupportedError

WIDEST = supported_widths()[-1]
pytestmark = [
    pytest.mark.slow,  # the lanes compile for a while
    pytest.mark.skipif(WIDEST == 1, reason="this machine has no wide vectors"),
]

SHORT = {"duration": 1, "initial": {"position": [0, 0, 0.5]}}
VARY = {
    "sensors.suite": ["state", "mocap", "gnss"],
    "plant.vehicle.mass*": "uniform(-0.1, 2)",  # some flights are invalid, and some cannot hover
    "initial.attitude": "attitude()",
}


@pytest.fixture
def rows(monkeypatch):
    def rows(width, out, **options):
        monkeypatch.setenv("ROTORLOOP_LANES", str(width))
        rotorloop.sweep(SHORT, VARY, **{"flights": 150, "workers": 1, "out": out} | options)
        return Path(out, "flights.csv").read_text()

    return rows


@pytest.fixture
def groups(monkeypatch):
    """The summaries of each group that this process has flown in lanes."""
    flown, fly_together = [], lanes.fly_together

    def record(starts, width):
        flown.append(fly_together(starts, width))
        return flown[-1]

    monkeypatch.setattr(lanes, "fly_together", record)
    return flown


def test_the_rows_do_not_depend_on_the_lanes_or_the_workers(rows, groups):
    expected = rows(1, "scalar")
    assert all(f",{outcome}," in expected for outcome in ("completed", "crashed", "invalid"))
    assert not groups
    for width in supported_widths()[1:]:
        assert rows(width, f"lanes-{width}") == expected
        assert sum(map(len, groups)) > 100
        groups.clear()
    assert rows(WIDEST, "two-workers", workers=2) == expected


def test_a_users_controller_and_unlike_flights_stay_scalar(rows, groups):
    rows(WIDEST, "law", flights=18, controller=lambda state, setpoint: (0.0, (0, 0, 0)))
    rates = {"controller.rate": [200, 250, 500], "sensors.suite": ["state", "mocap", "gnss"]}
    assert len(rotorloop.sweep(SHORT, rates, flights=18, workers=1)) == 18
    assert not groups


@pytest.mark.parametrize("workers", [1, 2])
def test_a_difference_makes_the_sweep_fly_every_flight_again(rows, monkeypatch, workers):
    expected, fly_together, count = rows(1, "scalar"), lanes.fly_together, 0

    def goes_wrong_late(starts, width):
        nonlocal count
        count += len(starts)
        wrong = {"digest": "0" * 16} if count > 40 else {}
        return [summary | wrong for summary in fly_together(starts, width)]

    monkeypatch.setattr(lanes, "fly_together", goes_wrong_late)
    with pytest.warns(rotorloop.InputWarning, match=r"another `digest` in vector lanes.*old-1"):
        assert rows(WIDEST, "lanes", workers=workers) == expected


def test_a_kernel_that_lanes_do_not_support_is_flown_without_them(rows, monkeypatch):
    def refuse(*_):
        raise UnsupportedError("a call of hypot")

    monkeypatch.setattr(lanes, "load", refuse)
    with pytest.warns(rotorloop.InputWarning, match="do not support a call of hypot"):
        assert rows(WIDEST, "lanes") == rows(1, "scalar")


def test_a_width_that_the_machine_lacks_is_refused(rows):
    with pytest.raises(rotorloop.InputError, match=r"ROTORLOOP_LANES = 5: .* can be 1 or 4"):
        rows(5, "lanes")
