/* The backstepping law for position: a thrust, and the attitude that points it. Per unit mass. */
#include "internal.h"

#define LEAST_FORCE 1e-3f               /* m/s^2 */
#define LEAST_SINE 0.02f                /* of the angle between the thrust axis and the heading */
#define MAX_RATE 12.0f                  /* rad/s */
#define MAX_ANGULAR_ACCELERATION 150.0f /* rad/s^2 */
#define LEAST_LIFT 0.15f                /* of gravity */

typedef struct { rl_vec3 value, rate, acceleration; } moving;

/* Height comes first; what thrust and tilt are left go sideways. Returns how far each axis follows. */
static rl_vec3 within_limits(rl_vec3 *force, const rl_limits *limits, float gravity, int level) {
    const float up = clamp(force->z, LEAST_LIFT * gravity, 0.95f * limits->thrust);
    const float room = lesser(up * limits->tilt_tangent, root(limits->thrust * limits->thrust - up * up));
    const float side = level ? 0.0f : shrink(norm(horizontal(*force)), room);
    const rl_vec3 follows = {side * side, side * side, up == force->z ? 1.0f : 0.0f};
    *force = vec3(side * force->x, side * force->y, up);
    return follows;
}

static moving direction(moving a) {
    const float inverse = 1.0f / norm(a.value);
    const rl_vec3 b = scale(inverse, a.value);
    const float growth = dot(b, a.rate);
    const rl_vec3 rate = scale(inverse, add_scaled(a.rate, -growth, b));
    const float bend = dot(rate, a.rate) + dot(b, a.acceleration);
    return (moving){b, rate, scale(inverse, add_scaled(add_scaled(a.acceleration, -2.0f * growth, rate), -bend, b))};
}

/* R_d = [b2 x b3, b2, b3] with b2 along b3 x b1d, and its body rate and acceleration. */
static rl_desired point(float thrust, moving b3, const rl_setpoint *setpoint) {
    const rl_vec3 ahead = rl_bearing(setpoint->yaw), left = cross(E3, ahead);
    const rl_vec3 ahead_rate = scale(setpoint->yaw_rate, left);
    const rl_vec3 ahead_acceleration =
        add_scaled(scale(setpoint->yaw_acceleration, left), -setpoint->yaw_rate * setpoint->yaw_rate, ahead);
    moving side = {
        cross(b3.value, ahead),
        add(cross(b3.rate, ahead), cross(b3.value, ahead_rate)),
        add(add_scaled(cross(b3.acceleration, ahead), 2.0f, cross(b3.rate, ahead_rate)),
            cross(b3.value, ahead_acceleration)),
    };
    if (norm(side.value) < LEAST_SINE) side = (moving){add_scaled(left, -dot(left, b3.value), b3.value), ZERO, ZERO};
    const moving b2 = direction(side);
    const rl_vec3 b1 = cross(b2.value, b3.value);
    const rl_vec3 b1_rate = add(cross(b2.rate, b3.value), cross(b2.value, b3.rate));
    const rl_vec3 rate = {-dot(b2.value, b3.rate), dot(b1, b3.rate), -dot(b1, b2.rate)};
    const rl_vec3 acceleration = {
        -dot(b2.rate, b3.rate) - dot(b2.value, b3.acceleration),
        dot(b1_rate, b3.rate) + dot(b1, b3.acceleration),
        -dot(b1_rate, b2.rate) - dot(b1, b2.acceleration),
    };
    return (rl_desired){thrust, rl_from_axes(b1, b2.value, b3.value), at_most(rate, MAX_RATE),
                        at_most(acceleration, MAX_ANGULAR_ACCELERATION)};
}

/* wanted - k_v rate - k_r error: the law, or one of its derivatives. */
static rl_vec3 feedback(rl_vec3 wanted, rl_vec3 k_v, rl_vec3 rate, rl_vec3 k_r, rl_vec3 error) {
    return sub(sub(wanted, mul(k_v, rate)), mul(k_r, error));
}

rl_desired rl_position_law(const rl_parameters *p, const rl_state *state, const rl_setpoint *setpoint,
                           const rl_force_estimate *air, int level) {
    const rl_vec3 e_r = sub(state->position, setpoint->position), e_v = sub(state->velocity, setpoint->velocity);
    rl_vec3 position = p->gains.position;
    if (p->compensation) {
        const float speed = lesser(p->limits.speed, root(p->limits.acceleration * norm(e_r)));
        position = scale(shrink(norm(mul(position, e_r)), speed), position);
    }
    rl_vec3 k_r = mul(position, p->gains.velocity), k_v = add(position, p->gains.velocity);
    if (p->compensation) {
        const float ease = shrink(norm(feedback(ZERO, k_v, e_v, k_r, e_r)), p->limits.acceleration);
        k_r = scale(ease, k_r);
        k_v = scale(ease, k_v);
    }

    const rl_vec3 weight = sub(add_scaled(scale(p->gravity, E3), air->drag, state->velocity), air->unknown);
    rl_vec3 force = add(feedback(setpoint->acceleration, k_v, e_v, k_r, e_r), weight); /* A */
    const rl_vec3 follows = p->compensation ? within_limits(&force, &p->limits, p->gravity, level) : ONES;

    const rl_vec3 b3 = body_z(state->attitude);
    const rl_vec3 b3_rate = rl_rotate(state->attitude, cross(state->angular_velocity, E3));
    float thrust = dot(force, b3);
    const float acting = p->compensation ? air->thrust + air->axial : thrust;
    const rl_vec3 acceleration = sub(scale(acting, b3), weight), e_a = sub(acceleration, setpoint->acceleration);
    const rl_vec3 weight_rate = sub(scale(air->drag, acceleration), air->unknown_rate);
    const rl_vec3 force_rate = mul(follows, add(feedback(setpoint->jerk, k_v, e_a, k_r, e_v), weight_rate));
    const float thrust_rate = dot(force_rate, b3) + dot(force, b3_rate);
    const rl_vec3 jerk = sub(add_scaled(scale(thrust_rate, b3), acting, b3_rate), weight_rate);
    const rl_vec3 e_j = sub(jerk, setpoint->jerk);
    const rl_vec3 force_acceleration =
        mul(follows, add_scaled(feedback(setpoint->snap, k_v, e_j, k_r, e_a), air->drag, jerk));

    moving axis = {b3, ZERO, ZERO};
    if (norm(force) > LEAST_FORCE) axis = direction((moving){force, force_rate, force_acceleration});
    if (p->compensation) thrust += p->rotors.lag * thrust_rate - air->axial;
    return point(thrust, axis, setpoint);
}
