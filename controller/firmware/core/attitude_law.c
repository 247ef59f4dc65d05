/* The backstepping law for attitude. attitude_error is in internal.h. */
#include "internal.h"

/* The moment, in N m. `disturbance` is an angular acceleration to cancel. */
rl_vec3 rl_attitude_law(const rl_parameters *p, const rl_state *state, const rl_desired *desired, rl_vec3 disturbance) {
    const rl_quat error = attitude_error(state->attitude, desired->attitude);
    const rl_vec3 w = state->angular_velocity;
    const rl_vec3 e_r = vector_part(error);
    const rl_vec3 w_d = rl_unrotate(error, desired->angular_velocity);
    const rl_vec3 e_w = sub(w, w_d);
    const rl_vec3 e_r_rate = scale(0.5f, add_scaled(cross(e_r, e_w), error.w, e_w)); /* beta e_W */
    const rl_vec3 target = sub(w_d, mul(p->gains.attitude, e_r));                    /* w_tar */
    const rl_vec3 target_rate = sub(sub(rl_unrotate(error, desired->angular_acceleration), cross(w, w_d)),
                                    mul(p->gains.attitude, e_r_rate));
    const rl_vec3 acceleration = sub(sub(target_rate, mul(p->gains.rate, sub(w, target))), disturbance);
    return add(cross(w, apply(&p->inertia, w)), apply(&p->inertia, acceleration));
}
