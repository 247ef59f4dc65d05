"""References that are arrays or functions, and the preview of the setpoint."""

import numpy as np
import pytest

import rotorloop

START = {"initial.position": [1, 0, 2]}


def helix(t):
    return np.stack([np.cos(t), np.sin(t), 2 + 0.1 * t, 0.8 * t], axis=-1)


def rows(count):
    t = np.linspace(0, 5, count)
    return np.column_stack([t, helix(t)])


@pytest.mark.parametrize("reference", [helix, rows(251), rows(30_001), rows(251)[:, :4].tolist()])
def test_the_setpoint_follows_the_reference(reference):
    overrides = START | {"duration": 5, "initial.velocity": [0, 1, 0.1]}
    flight = rotorloop.simulate("demo", overrides, reference=reference)
    t = flight.t
    assert flight.reference == pytest.approx(helix(t)[:, :3], abs=1e-4)
    assert flight["sensors.setpoint.acceleration"][:, 0] == pytest.approx(-np.cos(t), abs=0.01)
    yaw = 0 * t if isinstance(reference, list) else 0.8 * t
    assert flight["sensors.setpoint.yaw"] == pytest.approx(yaw, abs=1e-4)
    assert flight.summary["position_rms"] < 0.1


def test_from_the_ground_it_takes_off_and_lands_and_the_scenario_flies_again():
    flight = rotorloop.simulate("demo", {"mission.duration": 3}, reference=helix)
    assert (flight.summary["outcome"], flight.summary["broken"]) == ("completed", [])
    assert (flight["sensors.setpoint.mode"] == 2).sum() == pytest.approx(3 * 500, abs=2)
    assert rotorloop.simulate(flight.scenario).summary["digest"] == flight.summary["digest"]


@pytest.mark.parametrize(
    ("reference", "message"),
    [
        (np.ones((5, 3)), r"shape \(5, 3\)"),
        ("path.csv", "rows of t, x, y, z"),
        ([[0, 0, 0, 1], [1, 0, 0]], "rows of t, x, y, z"),
        ([[0, 0, 0, 1], [0, 0, 0, 2]], r"reference\[1\]: its time"),
        ([[0, 0, 0, 1], [1, np.nan, 0, 2]], r"reference\[1\]: has a number that is not finite"),
        ([[0, 0, 0, -1], [5, 0, 0, -2]], "under the ground"),
        (lambda t: t, r"reference\(0\) gave 0.0"),
        (lambda t: [0, 0, 1] if t < 1 else None, r"reference\(1\) gave None"),
        (lambda t: [0, 0, 1 + 3 * (t > 2)], "jumps by 3 at t = 2,"),
        (lambda t: [t + 0.01 * (t > 2.345), 0, 1], "jumps by 0.01 at t = 2.345"),
        (lambda t: [0, 0, 1, 0.1 * (t > 1)], "jumps by 0.1"),
    ],
)
def test_a_wrong_reference_is_refused_with_its_cause(reference, message):
    with pytest.raises(rotorloop.InputError, match=message):
        rotorloop.simulate(reference=reference)


def test_a_yaw_that_wraps_round_is_no_jump():
    def turn(t):
        return [1, 0, 2, (t + np.pi) % (2 * np.pi) - np.pi]

    flight = rotorloop.simulate("demo", START | {"duration": 4}, reference=turn)
    assert flight["sensors.setpoint.yaw"] == pytest.approx(flight.t, abs=1e-4)


def previews(overrides):
    sim = rotorloop.Simulation("demo", overrides | {"controller.law_rate": 50})
    seen = []
    while not sim.done:
        state, setpoint = sim.state, sim.setpoint
        seen.append(sim.step(_follow(state, setpoint)).setpoint.preview)
    return seen[:-1], sim.flight()


def _follow(state, setpoint):
    error, rate = setpoint.position - state.position, setpoint.velocity - state.velocity
    return rotorloop.Acceleration(setpoint.acceleration + 6 * error + 4 * rate)


PREVIEW = {"controller.preview": {"horizon": 1.0, "step": 0.1}, "mission.duration": 2}


def test_the_preview_is_the_setpoint_that_comes_later_from_take_off_to_touchdown():
    seen, flight = previews(PREVIEW)
    touchdown = flight.t[~flight["truth.on_ground"]][-1]
    checked = [preview for preview in seen if preview.t[-1] < touchdown]
    assert len(checked) > 300
    for preview in checked:
        ticks = np.round(preview.t * 500).astype(int)
        for name in ("position", "velocity", "acceleration", "jerk", "yaw"):
            assert np.array_equal(getattr(preview, name), flight[f"sensors.setpoint.{name}"][ticks])


def test_the_preview_does_not_foresee_a_command():
    commands = [{"at": 1, "action": "goto", "position": [3, 0, 2]}]
    hover = {"initial.position": [0, 0, 2], "mission.kind": "hover", "duration": 1.5}
    seen, _ = previews(PREVIEW | hover | {"commands": commands})
    for preview in seen:
        assert (preview.position[-1, 0] > 0) == (preview.t[0] >= 1)
