/* The backstepping law for attitude. */
#include "internal.h"

/* E, the rotation from `desired` to `actual` the short way round; its vector part is e_R. */
static rl_quat attitude_error(rl_quat actual, rl_quat desired) {
    return short_way(rl_multiply(conjugate(desired), actual));
}

rl_vec3 rl_attitude_law(const rl_parameters *p, const rl_state *state, const rl_desired *desired, rl_vec3 unknown) {
    const rl_quat error = attitude_error(state->attitude, desired->attitude);
    const rl_vec3 w = state->angular_velocity, e_r = vector_part(error);
    const rl_vec3 w_d = rl_unrotate(error, desired->angular_velocity), e_w = sub(w, w_d);
    const rl_vec3 e_r_rate = scale(0.5f, add_scaled(cross(e_r, e_w), error.w, e_w)); /* beta e_W */
    const rl_vec3 target = sub(w_d, mul(p->gains.attitude, e_r));
    const rl_vec3 target_rate = sub(sub(rl_unrotate(error, desired->angular_acceleration), cross(w, w_d)),
                                    mul(p->gains.attitude, e_r_rate));
    const rl_vec3 acceleration = sub(sub(target_rate, mul(p->gains.rate, sub(w, target))), unknown);
    return add(cross(w, apply(&p->inertia, w)), apply(&p->inertia, acceleration));
}

/* Turn `desired` about its thrust axis to within a set angle of the vehicle's heading. */
void rl_tilt_first(const rl_parameters *p, const rl_state *state, rl_desired *desired) {
    const rl_quat error = attitude_error(state->attitude, desired->attitude);
    const float attitude = p->gains.attitude.z, rate = p->gains.rate.z;
    const float sine = lesser(p->limits.yaw_rate * (rate + 0.5f * attitude) / (attitude * rate + 1e-9f), 0.5f);
    const float size = root(error.w * error.w + error.z * error.z);
    if (size < 1e-3f || absolute(error.z) <= sine * size) return;
    const rl_quat twist = {error.w / size, 0.0f, 0.0f, error.z / size};
    const rl_quat excess =
        rl_multiply(twist, quat(root(1.0f - sine * sine), 0.0f, 0.0f, error.z > 0.0f ? -sine : sine));
    desired->attitude = rl_multiply(desired->attitude, excess);
    desired->angular_velocity = rl_unrotate(excess, desired->angular_velocity);
    desired->angular_acceleration = rl_unrotate(excess, desired->angular_acceleration);
}
