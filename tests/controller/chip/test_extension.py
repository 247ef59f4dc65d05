"""Time, the vehicle's details, the preview and the outer loops, from C as from Python."""

from pathlib import Path

import numpy as np
import pytest
from c_support import fly, law, on_both, write

import rotorloop
from rotorloop.controller.firmware import toolchain
from rotorloop.scenario.errors import InputWarning

pytestmark = pytest.mark.slow

# The law's output follows one parameter, so that one image serves every case.
OUTER_LOOP = law(
    """
    const float thrust = demand->thrust, s = 0.2f * rl_input.t;
    const rl_vec3 v = {s, -0.1f, 0.3f - state->velocity.z};
    if (level == 1) rl_return_rates(thrust, v);
    if (level == 2) rl_return_attitude(thrust, (rl_quat){scale, s, 0.02f, -0.03f});
    if (level == 3 && rl_input.t < 0.3f) rl_return_acceleration(v);
    demand->moment.z = 0.01f;
    out[0] = rl_input.tick;
""",
    'static float level, scale = 1; RL_PARAMETERS({"level", &level, 1}, {"scale", &scale, 1});',
)


def outer_loop(state, setpoint, vehicle, level=0):
    thrust, s = vehicle.mass * vehicle.gravity, 0.2 * setpoint.t
    v = [s, -0.1, 0.3 - state.velocity[2]]
    rotorloop.record(out=[round(setpoint.t * 500), *[0] * 7])
    if level == 1:
        return rotorloop.Rates(thrust, v)
    if level == 2:
        return rotorloop.Attitude(thrust, [1, s, 0.02, -0.03])
    if level == 3 and setpoint.t < 0.3 - 1e-6:
        return rotorloop.Acceleration(v)
    return thrust, [0, 0, 0.01]


@on_both
def test_each_return_and_schedule_flies_as_it_does_from_python(prefix):
    write({"law.c": OUTER_LOOP})
    schedules = [(500, 0), (50, 0.02), (100, 0), (25, 0.006), (500, 0.002)]
    for level, (rate, delay) in zip([0, 1, 2, 3, 3], schedules, strict=True):
        keys = {"controller__law_rate": rate, "controller__law_delay": delay, "duration": 0.5}
        keys |= {"controller__parameters": {"level": level}, "sensors__suite": "state"}
        c, python = fly(prefix + "law.c", **keys), fly(outer_loop, **keys)
        for name in ("truth.command.motors", "control.desired_attitude", "user.out"):
            np.testing.assert_allclose(c[name], python[name], atol=2e-5, err_msg=f"{level} {name}")


@on_both
def test_an_attitude_that_is_no_unit_quaternion_ends_the_flight_with_that_cause(prefix):
    write({"law.c": OUTER_LOOP})
    with pytest.raises(rotorloop.NodeError, match="unit quaternion"):
        fly(prefix + "law.c", controller__parameters={"level": 2, "scale": 0.5})


DETAILS = """
static float details[19];
RL_PREVIEW(6);
static float rows[6 * 15], count;
RL_SIGNALS({"details", details, 19}, {"rows", rows, 90}, {"count", &count, 1});
"""
DETAILS_BODY = """
    __builtin_memcpy(details, &rl_input.law_period, sizeof details);
    details[2] = rl_input.motor_lag[0], details[6] = rl_input.drag.z;
    details[9] = rl_input.quadratic_drag.z, details[14] = rl_input.limits.landing_speed;
    __builtin_memcpy(rows, rl_preview.rows, rl_preview.count * sizeof(rl_preview_row));
    count = rl_preview.count;
    rl_return_acceleration((rl_vec3){0, 0, 4 * (setpoint->velocity.z - state->velocity.z)});
"""
PREVIEW = {"controller__law_rate": 50, "controller__preview": {"horizon": 0.5, "step": 0.1}}


def details(state, setpoint, vehicle):
    limits, p = vehicle.limits, setpoint.preview
    names = ["tilt", "speed", "climb_speed", "descent_speed", "landing_speed"]
    names += ["acceleration", "yaw_rate"]
    values = [vehicle.law_period, vehicle.law_delay, vehicle.motor_lag, vehicle.drag]
    values += [vehicle.quadratic_drag, [getattr(limits, name) for name in names]]
    columns = [p.t, p.position, p.velocity, p.acceleration, p.jerk, p.yaw, p.yaw_rate]
    rotorloop.record(
        details=np.hstack([*values, limits.min_thrust, limits.max_thrust]),
        rows=np.column_stack(columns).ravel(),
    )
    return rotorloop.Acceleration([0, 0, 4 * (setpoint.velocity[2] - state.velocity[2])])


def write_details():
    source = law(DETAILS_BODY, DETAILS).replace('RL_SIGNALS(RL_FLOATS("out", out, 8));', "")
    write({"law.c": source})


@on_both
def test_the_details_and_the_preview_are_pythons_also_in_a_failsafe(prefix):
    write_details()
    keys = PREVIEW | {"duration": 1.2, "mission__kind": "circle", "mission__center": [0, 0, 5]}
    keys |= {"mission__yaw_rate": 0.5, "controller__position_timeout": 0.2}
    keys |= {"faults": [{"kind": "sensor-silent", "sensor": "mocap", "at": 0.5}]}
    c, python = fly(prefix + "law.c", **keys), fly(details, **keys)
    assert c.summary["failsafe"] == "position-lost"
    np.testing.assert_allclose(c["user.details"], python["user.details"], rtol=1e-6)
    np.testing.assert_allclose(c["user.rows"], python["user.rows"], atol=2e-3)


def test_a_preview_needs_room_and_room_needs_no_preview():
    write_details()
    assert fly("law.c")["user.count"][0] == 0
    with pytest.raises(rotorloop.InputError, match=r"room for 6; write RL_PREVIEW\(11\)"):
        fly("law.c", controller__preview={"horizon": 1, "step": 0.1})
    write({"law.c": law("")})
    with pytest.warns(InputWarning, match="does not declare RL_PREVIEW"):
        fly("law.c", **PREVIEW)


def header_with(old, new):
    header = (toolchain.CORE / "rotorloop.h").read_text()
    assert old in header
    Path("rotorloop.h").write_text(header.replace(old, new))


def test_a_struct_that_is_shorter_than_ours_is_not_overrun():
    """As it will be for today's libraries, once the struct has grown."""
    header_with("#define RL_SIZED(type) {.size = sizeof(type)}", "#define RL_SIZED(type) {20}")
    write({"law.c": law("out[0] = rl_input.law_period, out[1] = rl_input.motor_lag[0];")})
    assert fly("law.c")["user.out"][0, :2] == pytest.approx([0.002, 0])


def test_a_struct_from_a_later_release_is_refused():
    header_with("} rl_inputs;", "float voltage; } rl_inputs;")
    write({"law.c": law("")})
    with pytest.raises(rotorloop.InputError, match="a later release"):
        fly("law.c")
