/* The flight core's own descent: in a failsafe, and in a landing that the vehicle cannot follow. */
#include "internal.h"

#define MAX_START_ERROR 0.5f      /* m */
#define MAX_HORIZONTAL_ERROR 1.0f /* m */
#define CATCH_UP_SPEED 0.4f       /* m/s */
#define UNCOMPENSATED_LEAD 5.0f   /* m */
#define TRAVEL_SPEED 0.6f         /* m/s */
#define HEIGHT_SIGMAS 2.0f
#define DESCENT_PER_HEIGHT 0.7f /* 1/s */
#define BRAKING_GAIN 2.0f       /* 1/s */
#define BRAKING_LIMIT 0.8f      /* of the acceleration limit */
#define JERK_GAIN 6.0f          /* 1/s */

/* How far the setpoint of a descent may be under or beside the vehicle, in m. */
static float max_lead(const rl_parameters *p) {
    if (has_force_observer(p) && p->gains.position.z > 0.0f) return CATCH_UP_SPEED / p->gains.position.z;
    return UNCOMPENSATED_LEAD;
}

/* True if the vehicle is too far from the setpoint of a landing for that to be safe. */
int rl_fails_to_follow(const rl_parameters *p, const rl_state *state, const rl_setpoint *setpoint) {
    const rl_vec3 error = sub(state->position, setpoint->position);
    return error.z > max_lead(p) || norm(horizontal(error)) > MAX_HORIZONTAL_ERROR;
}

/* Start from the setpoint that has been `followed`. */
void rl_start_descent(rl_descent *descent, const rl_setpoint *followed, const rl_state *state) {
    descent->active = 1;
    rl_descent_motion *setpoint = &descent->motion;
    *setpoint = (rl_descent_motion){followed->position, followed->velocity, followed->acceleration,
                                    followed->jerk,     followed->yaw,      followed->yaw_rate};
    const rl_vec3 error = sub(state->position, setpoint->position);
    const float level = norm(horizontal(error)) > MAX_START_ERROR ? 1.0f : 0.0f;
    const rl_vec3 restart = vec3(level, level, absolute(error.z) > MAX_START_ERROR ? 1.0f : 0.0f);
    setpoint->position = add(setpoint->position, mul(restart, error));
    setpoint->velocity = add(setpoint->velocity, mul(restart, sub(state->velocity, setpoint->velocity)));
    setpoint->acceleration = sub(setpoint->acceleration, mul(restart, setpoint->acceleration));
    setpoint->jerk = sub(setpoint->jerk, mul(restart, setpoint->jerk));
    descent->start = setpoint->position;
    descent->offset = ZERO;
}

/* Make `setpoint` that of the descent. */
void rl_follow_descent(const rl_descent *descent, rl_setpoint *setpoint) {
    const rl_descent_motion *motion = &descent->motion;
    *setpoint = (rl_setpoint){.mode = RL_MODE_LAND, .position = motion->position, .velocity = motion->velocity,
                              .acceleration = motion->acceleration, .jerk = motion->jerk,
                              .yaw = motion->yaw, .yaw_rate = motion->yaw_rate};
}

/* The speed of descent that the vehicle can lose at ease within `height`. */
static float extra_speed(const rl_parameters *p, float height) {
    height = maximum(height, 0.0f);
    return minimum(DESCENT_PER_HEIGHT * height, square_root(0.5f * p->limits.acceleration * height));
}

/* The speed of descent for this height, which is less wherever the ground may be. */
static float sink_rate(const rl_parameters *p, const rl_landing *landing, const rl_estimator *e,
                       const rl_descent_motion *setpoint, rl_vec3 goal) {
    const rl_state *state = &e->state;
    const float height = minimum(state->position.z, setpoint->position.z) - HEIGHT_SIGMAS * vertical_sigma(e, POSITION);
    const float slowest = landing->landing_speed + vertical_sigma(e, VELOCITY);
    const float above_approach = extra_speed(p, height - landing->approach_height);
    const float above_flare = extra_speed(p, height - landing->flare_height);
    float rate = maximum(minimum(slowest + above_flare, landing->approach_speed), slowest) + above_approach;

    const rl_vec3 velocity = horizontal(state->velocity);
    const int steered = dot(velocity, add(sub(goal, state->position), setpoint->velocity)) > 0.0f;
    if (steered && norm(velocity) > TRAVEL_SPEED) rate = above_approach;
    return minimum(rate, maximum(landing->descent_speed, slowest));
}

/* Advance by one tick. The velocity turns smoothly to straight down. */
void rl_advance_descent(const rl_parameters *p, rl_descent *descent, const rl_estimator *e, const rl_landing *landing,
                        rl_vec3 goal) {
    const float dt = p->period;
    rl_descent_motion *setpoint = &descent->motion;
    rl_vec3 braking = scale(BRAKING_GAIN, sub(scale(-sink_rate(p, landing, e, setpoint, goal), E3), setpoint->velocity));
    const float limit = BRAKING_LIMIT * p->limits.acceleration;
    const float level_limit = minimum(limit, BRAKING_LIMIT * p->gravity * p->limits.tilt_tangent);
    const float vertical = clamp(braking.z, -minimum(limit, 0.5f * p->gravity), limit);
    braking = add_scaled(limit_norm(horizontal(braking), level_limit), vertical, E3);

    descent->offset = add_scaled(descent->offset, dt, add_scaled(setpoint->velocity, 0.5f * dt, setpoint->acceleration));
    const rl_vec3 error = sub(sub(e->state.position, descent->start), descent->offset);
    const float lead = max_lead(p);
    descent->offset.z += maximum(error.z - lead, 0.0f);
    descent->offset = add(descent->offset, sub(horizontal(error), limit_norm(horizontal(error), lead)));
    setpoint->position = add(descent->start, descent->offset);
    setpoint->velocity = add_scaled(setpoint->velocity, dt, setpoint->acceleration);
    setpoint->acceleration = add_scaled(setpoint->acceleration, dt, setpoint->jerk);
    const float jerk_gain = minimum(JERK_GAIN, 0.5f / dt); /* stable at a low control rate too */
    setpoint->jerk = scale(jerk_gain, sub(braking, setpoint->acceleration));
    setpoint->yaw += dt * setpoint->yaw_rate;
    const float yaw_rate = clamp(BRAKING_GAIN * (descent->aided_yaw - setpoint->yaw), -p->limits.yaw_rate, p->limits.yaw_rate);
    setpoint->yaw_rate += dt * jerk_gain * (yaw_rate - setpoint->yaw_rate);
}
