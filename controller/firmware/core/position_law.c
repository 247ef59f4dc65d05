/* The thesis's backstepping law for position: a thrust, and the attitude that points it. Forces are
 * per unit mass. feedback_gains, pd_law and body_z_rate are in internal.h. */
#include "internal.h"

#define MIN_FORCE 1e-3f                 /* m/s^2 */
#define MIN_SINE 0.02f                  /* of the angle between the force and the heading */
#define MAX_RATE 12.0f                  /* rad/s */
#define MAX_ANGULAR_ACCELERATION 150.0f /* rad/s^2 */

/* The thrust and desired attitude that track `setpoint`. */
rl_desired rl_position_law(const rl_parameters *p, const rl_state *state, const rl_setpoint *setpoint) {
    const rl_feedback_gains k = feedback_gains(p->gains.position, p->gains.velocity);
    const rl_vec3 b3 = body_z(state->attitude), b3_rate = body_z_rate(state);
    const rl_vec3 weight = scale(p->gravity, E3);

    const rl_vec3 e_r = sub(state->position, setpoint->position);
    const rl_vec3 e_v = sub(state->velocity, setpoint->velocity);
    const rl_vec3 force = add(pd_law(k, setpoint->acceleration, e_r, e_v), weight); /* A */
    const float thrust = dot(force, b3);

    const rl_vec3 acceleration = sub(scale(thrust, b3), weight);
    const rl_vec3 e_a = sub(acceleration, setpoint->acceleration);
    const rl_vec3 force_rate = pd_law(k, setpoint->jerk, e_v, e_a);
    const float thrust_rate = dot(force_rate, b3) + dot(force, b3_rate);

    const rl_vec3 jerk = add_scaled(scale(thrust_rate, b3), thrust, b3_rate);
    const rl_vec3 e_j = sub(jerk, setpoint->jerk);
    const rl_vec3 force_acceleration = pd_law(k, setpoint->snap, e_a, e_j);

    return rl_point_thrust(thrust, &(rl_with_derivatives){force, force_rate, force_acceleration}, state, setpoint);
}

/* b = a / |a| and its derivatives. */
static inline rl_with_derivatives unit_vector(rl_with_derivatives a) {
    const float inverse_norm = 1.0f / norm(a.value);
    const rl_vec3 b = scale(inverse_norm, a.value);
    const float norm_rate = dot(b, a.rate);
    const rl_vec3 b_rate = scale(inverse_norm, add_scaled(a.rate, -norm_rate, b));
    const float norm_acceleration = dot(b_rate, a.rate) + dot(b, a.acceleration);
    const rl_vec3 b_acceleration =
        scale(inverse_norm, add_scaled(add_scaled(a.acceleration, -2.0f * norm_rate, b_rate), -norm_acceleration, b));
    return (rl_with_derivatives){b, b_rate, b_acceleration};
}

/* `thrust` with the attitude R_d that points it along `force`, at the setpoint's yaw.
 * R_d = [b2 x b3, b2, b3], with b3 along the force and b2 along b3 x b1d. */
rl_desired rl_point_thrust(float thrust, const rl_with_derivatives *force, const rl_state *state,
                           const rl_setpoint *setpoint) {
    rl_with_derivatives b3;
    if (norm(force->value) > MIN_FORCE)
        b3 = unit_vector(*force);
    else /* free fall */
        b3 = (rl_with_derivatives){body_z(state->attitude), ZERO, ZERO};

    const rl_vec3 b1d = rl_cos_sin(setpoint->yaw);
    const rl_vec3 left = cross(E3, b1d);
    const rl_vec3 b1d_rate = scale(setpoint->yaw_rate, left);
    const rl_vec3 b1d_acceleration =
        add_scaled(scale(setpoint->yaw_acceleration, left), -setpoint->yaw_rate * setpoint->yaw_rate, b1d);
    rl_with_derivatives side = {
        cross(b3.value, b1d),
        add(cross(b3.rate, b1d), cross(b3.value, b1d_rate)),
        add(add_scaled(cross(b3.acceleration, b1d), 2.0f, cross(b3.rate, b1d_rate)), cross(b3.value, b1d_acceleration)),
    };
    if (norm(side.value) < MIN_SINE)
        side = (rl_with_derivatives){add_scaled(left, -dot(left, b3.value), b3.value), ZERO, ZERO};
    const rl_with_derivatives b2 = unit_vector(side);

    const rl_vec3 b1 = cross(b2.value, b3.value);
    const rl_vec3 b1_rate = add(cross(b2.rate, b3.value), cross(b2.value, b3.rate));
    const rl_vec3 rate = {-dot(b2.value, b3.rate), dot(b1, b3.rate), -dot(b1, b2.rate)};
    const rl_vec3 acceleration = {
        -dot(b2.rate, b3.rate) - dot(b2.value, b3.acceleration),
        dot(b1_rate, b3.rate) + dot(b1, b3.acceleration),
        -dot(b1_rate, b2.rate) - dot(b1, b2.acceleration),
    };
    return (rl_desired){thrust, rl_from_axes(b1, b2.value, b3.value), limit_norm(rate, MAX_RATE),
                        limit_norm(acceleration, MAX_ANGULAR_ACCELERATION)};
}
