/* The inner loop: from a user's law's latest answer to a thrust and a moment, at every tick. */
#include "outer.h"

/* The thrust and attitude that give `acceleration`, within the limits on both. */
static rl_desired point_acceleration(const rl_core *core, rl_vec3 acceleration) {
    const rl_parameters *p = &core->parameters;
    const rl_state *state = &core->estimator.state;
    rl_vec3 unused;
    const rl_vec3 force =
        rl_limit_force(p, add_scaled(acceleration, p->gravity, E3), 0.0f, core->modes.land.max_tilt_tangent, &unused);
    /* The limits could hide a NaN or an infinity, which must end the flight. */
    const float thrust = dot(force, body_z(state->attitude)) + dot(ZERO, acceleration);
    rl_desired desired = rl_point_thrust(thrust, &(rl_with_derivatives){force, ZERO, ZERO}, state, &core->modes.setpoint);
    rl_tilt_first(p, state, &desired);
    return desired;
}

void rl_run_inner_loop(rl_core *core, const rl_outputs *answer) {
    const rl_parameters *p = &core->parameters;
    const rl_state *state = &core->estimator.state;
    core->demand.thrust = answer->thrust;
    if (answer->level == RL_LEVEL_MOMENT) {
        core->demand.moment = answer->vector;
        return;
    }
    if (answer->level == RL_LEVEL_RATES) {
        const rl_vec3 w = state->angular_velocity;
        core->desired_rate = answer->vector;
        const rl_vec3 acceleration = mul(p->gains.rate, sub(answer->vector, w));
        core->demand.moment = add(cross(w, apply(&p->inertia, w)), apply(&p->inertia, acceleration));
        return;
    }
    rl_desired desired = {0.0f, answer->attitude, ZERO, ZERO};
    if (answer->level == RL_LEVEL_ACCELERATION) {
        desired = point_acceleration(core, answer->vector);
        core->demand.thrust = p->mass * desired.thrust;
    }
    core->desired_attitude = desired.attitude;
    core->desired_rate = desired.angular_velocity;
    core->demand.moment = rl_attitude_law(p, state, &desired, ZERO);
}
