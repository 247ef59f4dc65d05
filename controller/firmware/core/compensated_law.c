/* The position law with compensation: limits, drag, disturbance rejection and thrust lead. It takes
 * the same steps as position_law.c. Forces are per unit mass. */
#include "internal.h"

#define MIN_VERTICAL_FORCE 0.15f /* of gravity */
#define VERTICAL_SHARE 0.8f      /* of a limit */
#define MAX_YAW_ERROR 0.5f       /* as e_R, the sine of half the angle: 60 degrees */

/* The factor on each axis that brings `demand` within `limit`, favouring z. */
static rl_vec3 height_first(rl_vec3 demand, float limit) {
    if (norm(demand) <= limit) return ONES;
    const float vertical = maximum(limit / norm(demand), limit_factor(absolute(demand.z), VERTICAL_SHARE * limit));
    const float used = vertical * demand.z;
    const float level = limit_factor(norm(horizontal(demand)), square_root(maximum(limit * limit - used * used, 0.0f)));
    return vec3(level, level, vertical);
}

/* The feedback gains, reduced so as to keep to the speed and acceleration limits. */
static rl_feedback_gains limited_gains(const rl_parameters *p, rl_vec3 e_r, rl_vec3 e_v) {
    const rl_limits *limits = &p->limits;
    const rl_vec3 approach = mul(p->gains.position, e_r);
    const float level = limit_factor(norm(horizontal(approach)), square_root(limits->acceleration * norm(horizontal(e_r))));
    const float vertical = limit_factor(absolute(approach.z), square_root(limits->acceleration * absolute(e_r.z)));
    rl_vec3 position = mul(p->gains.position, vec3(level, level, vertical));
    position = mul(position, height_first(mul(position, e_r), limits->speed));
    const rl_feedback_gains k = feedback_gains(position, p->gains.velocity);
    const rl_vec3 factors = height_first(add(mul(k.k_r, e_r), mul(k.k_v, e_v)), limits->acceleration);
    return (rl_feedback_gains){mul(factors, k.k_r), mul(factors, k.k_v)};
}

/* `force` within the thrust and tilt limits, the vertical part first. Sets a scale for its derivatives. */
rl_vec3 rl_limit_force(const rl_parameters *p, rl_vec3 force, float axial, float max_tilt_tangent,
                       rl_vec3 *derivative_scale) {
    const rl_limits *limits = &p->limits;
    const float vertical = clamp(force.z, MIN_VERTICAL_FORCE * p->gravity, limits->vertical_thrust);
    const float available = maximum(limits->thrust + minimum(axial, 0.0f), 0.0f);
    const float reserve2 = limits->thrust * limits->thrust - limits->vertical_thrust * limits->vertical_thrust;
    const float max_horizontal =
        minimum(vertical * max_tilt_tangent, square_root(maximum(available * available - vertical * vertical, reserve2)));
    const float factor = max_horizontal > 0.0f ? limit_factor(norm(horizontal(force)), max_horizontal) : 0.0f;
    *derivative_scale = vec3(factor * factor, factor * factor, vertical == force.z ? 1.0f : 0.0f);
    return vec3(factor * force.x, factor * force.y, vertical);
}

/* Rotate `desired` about its thrust axis so that the yaw error is within a limit. */
void rl_tilt_first(const rl_parameters *p, const rl_state *state, rl_desired *desired) {
    const rl_quat error = attitude_error(state->attitude, desired->attitude);
    const float attitude_gain = p->gains.attitude.z, rate_gain = p->gains.rate.z;
    const float gain_product = attitude_gain * rate_gain + 1e-9f; /* never zero */
    const float max_sine =
        minimum(p->limits.yaw_rate * (rate_gain + 0.5f * attitude_gain) / gain_product, MAX_YAW_ERROR);
    /* The twist is the error's rotation about the thrust axis. It is undefined when upside down. */
    const float twist_norm = square_root(error.w * error.w + error.z * error.z);
    if (twist_norm < 1e-3f || absolute(error.z) <= max_sine * twist_norm) return;
    const rl_quat twist = {error.w / twist_norm, 0.0f, 0.0f, error.z / twist_norm};
    const rl_quat max_twist_inverse = {square_root(1.0f - max_sine * max_sine), 0.0f, 0.0f,
                                       error.z > 0.0f ? -max_sine : max_sine};
    const rl_quat excess = rl_multiply(twist, max_twist_inverse);
    desired->attitude = rl_multiply(desired->attitude, excess);
    desired->angular_velocity = rl_unrotate(excess, desired->angular_velocity);
    desired->angular_acceleration = rl_unrotate(excess, desired->angular_acceleration);
}

/* The thrust and desired attitude that track `setpoint` within the limits. */
rl_desired rl_compensated_law(const rl_parameters *p, const rl_state *state, const rl_setpoint *setpoint,
                              const rl_force_estimate *forces, float max_tilt_tangent) {
    const rl_vec3 b3 = body_z(state->attitude), b3_rate = body_z_rate(state);
    const rl_vec3 e_r = sub(state->position, setpoint->position);
    const rl_vec3 e_v = sub(state->velocity, setpoint->velocity);
    const rl_feedback_gains k = limited_gains(p, e_r, e_v);
    /* The load is what the thrust must cancel: weight, drag and the disturbance. */
    const rl_vec3 load = sub(add_scaled(scale(p->gravity, E3), forces->drag, state->velocity), forces->disturbance);
    const rl_vec3 unlimited = add(pd_law(k, setpoint->acceleration, e_r, e_v), load);
    rl_vec3 derivative_scale;
    const rl_vec3 force = rl_limit_force(p, unlimited, forces->axial, max_tilt_tangent, &derivative_scale); /* A */
    float thrust = dot(force, b3);

    const float acting_thrust = forces->thrust + forces->axial;
    const rl_vec3 acceleration = sub(scale(acting_thrust, b3), load);
    const rl_vec3 e_a = sub(acceleration, setpoint->acceleration);
    const rl_vec3 load_rate = sub(scale(forces->drag, acceleration), forces->disturbance_rate);
    const rl_vec3 force_rate = mul(derivative_scale, add(pd_law(k, setpoint->jerk, e_v, e_a), load_rate));
    const float thrust_rate = dot(force_rate, b3) + dot(force, b3_rate);

    const rl_vec3 jerk = sub(add_scaled(scale(thrust_rate, b3), acting_thrust, b3_rate), load_rate);
    const rl_vec3 e_j = sub(jerk, setpoint->jerk);
    const rl_vec3 force_acceleration =
        mul(derivative_scale, add_scaled(pd_law(k, setpoint->snap, e_a, e_j), forces->drag, jerk));

    thrust += p->rotors.residual_lag * thrust_rate - forces->axial;
    rl_desired desired =
        rl_point_thrust(thrust, &(rl_with_derivatives){force, force_rate, force_acceleration}, state, setpoint);
    rl_tilt_first(p, state, &desired);
    return desired;
}
