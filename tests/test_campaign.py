"""The first flights of the campaign, and proof that its invariants can fail."""

import pytest
from campaign.invariants import judge
from campaign.scenarios import FIRST_REAL_FRAME, draw_scenario
from campaign.shrink import kinds_broken, shrink

pytestmark = pytest.mark.slow  # the campaign compiles a loop of its own

BATCH = 20


@pytest.mark.parametrize(
    "first", [*range(0, 400, BATCH), *range(FIRST_REAL_FRAME, FIRST_REAL_FRAME + 200, BATCH)]
)
def test_random_flights_keep_every_invariant(first):
    broken = {n: judge(draw_scenario(n))[1] for n in range(first, first + BATCH)}
    assert {number: sentences for number, sentences in broken.items() if sentences} == {}


@pytest.mark.parametrize(
    "number",
    {
        "a waypoint on the ground, in wind": 1915,
        "a hold during a take-off, in wind": 11435,
        "a landing during a take-off, in wind": 7606,
        "a goto that is held before it leaves the ground": 4961,
        "a take-off that is called off": 14921,
        "a fast turn while the filter converges": 7476,
        "a turn after the loss of GNSS": 2747,
        "the loss of GNSS at take-off": 1020,
        "the loss of GNSS just after a start in the air": 65223,
        "a touchdown that dead reckoning does not show": 62907,
        "a slide after a touchdown, in wind": 51790,
        "a reset of the filter just before a touchdown": 35867,
        "a landing just at lift-off": 36831,
        "braking from a high speed, with the thrust low": 63692,
    }.values(),
)
def test_a_hard_flight_keeps_every_invariant(number):
    assert judge(draw_scenario(number))[1] == []


@pytest.mark.parametrize(
    ("tables", "kinds"),
    [
        ({"commands": [{"at": 5, "action": "stop"}]}, {"crash", "motor stop"}),
        ({"controller": {"limits": {"landing_speed": 1.3}}}, {"touchdown"}),
        ({"mission": {"kind": "circle"}, "controller": {"limits": {"speed": 1}}}, {"setpoint"}),
        ({"duration": 5}, {"false pass"}),
        ({"faults": [{"kind": "payload", "at": 0, "mass": 20}]}, {"aborted"}),
    ],
)
def test_each_invariant_catches_a_flight_that_breaks_it(tables, kinds):
    assert kinds_broken(tables) == kinds


def test_shrinking_keeps_only_the_cause():
    stop = {"at": 5, "action": "stop"}
    tables = {"commands": [{"at": 4, "action": "hold"}, stop], "world": {"wind": [1, 0, 0]}}
    assert shrink(tables) == {"commands": [stop], "world": {}}
