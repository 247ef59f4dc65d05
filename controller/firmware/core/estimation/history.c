/* The IMU's recent increments, which carry a state from one time to another. */
#include "estimator.h"

/* Add one tick's increment to the history, with the coning and sculling terms. */
void rl_record_increment(rl_imu_history *history, int32_t stride, rl_vec3 delta_angle, rl_vec3 delta_velocity) {
    if (history->newest_ticks >= stride) {
        history->newest = (history->newest + 1) % HISTORY_LENGTH;
        history->newest_ticks = 0;
        history->entries[history->newest] = (rl_increment){ZERO, ZERO, 0.0f, 0.0f};
    }
    history->newest_ticks++;
    rl_increment *entry = &history->entries[history->newest];
    const rl_vec3 sculling = add(cross(entry->delta_angle, delta_velocity), cross(entry->delta_velocity, delta_angle));
    entry->delta_velocity = add(entry->delta_velocity, add_scaled(delta_velocity, 0.5f, sculling));
    entry->delta_angle = add(entry->delta_angle, add_scaled(delta_angle, 0.5f, cross(entry->delta_angle, delta_angle)));
}

/* Advance `m` by one increment. The negative increment and `dt` undo that. */
ALWAYS_INLINE void integrate(const rl_parameters *p, rl_navigation_state *m, const rl_imu_bias *bias, rl_vec3 delta_angle,
                             rl_vec3 delta_velocity, float dt) {
    const rl_quat half_step = rl_exp(scale(0.5f, add_scaled(delta_angle, -dt, bias->gyro)));
    const rl_quat midpoint = rl_multiply(m->attitude, half_step);
    rl_vec3 change = rl_rotate(midpoint, add_scaled(delta_velocity, -dt, bias->accelerometer));
    change.z -= dt * p->gravity;
    m->position = add_scaled(m->position, dt, add_scaled(m->velocity, 0.5f, change));
    m->velocity = add(m->velocity, change);
    m->attitude = rl_multiply(midpoint, half_step);
}

void rl_integrate(const rl_parameters *p, rl_navigation_state *m, const rl_imu_bias *bias, rl_vec3 delta_angle,
                  rl_vec3 delta_velocity, float dt) {
    integrate(p, m, bias, delta_angle, delta_velocity, dt);
}

/* The gyro's mean reading over the entry that holds `age`. */
rl_vec3 rl_gyro_at(const rl_parameters *p, const rl_imu_history *history, int32_t age) {
    const int32_t stride = p->filter.history_stride;
    const int32_t back = (age + stride - history->newest_ticks) / stride;
    const int32_t ticks = back > 0 ? stride : history->newest_ticks;
    const rl_increment *entry = &history->entries[(uint32_t)(history->newest - back) % HISTORY_LENGTH];
    return scale(1.0f / ((float)ticks * p->period), entry->delta_angle);
}

/* Carry `m` from `age` to `new_age`, forwards or backwards in time. Returns the sums of the
 * increments' variances on the way. */
rl_extra_variance rl_replay(const rl_parameters *p, const rl_imu_history *history, rl_navigation_state *m, rl_imu_bias bias,
                            int32_t age, int32_t new_age) {
    const int32_t stride = p->filter.history_stride;
    const int forwards = new_age < age;
    rl_extra_variance variance = {0.0f, 0.0f};
    rl_navigation_state motion = *m; /* a copy can stay in registers */
    while (age != new_age) {
        const int32_t tick = forwards ? age - 1 : age;
        const int32_t back = (tick + stride - history->newest_ticks) / stride;
        const rl_increment *entry = &history->entries[(uint32_t)(history->newest - back) % HISTORY_LENGTH];
        const int32_t entry_start = history->newest_ticks + back * stride; /* as ages */
        const int32_t entry_end = larger(entry_start - stride, 0);
        const int32_t ticks = age - (forwards ? larger(entry_end, new_age) : smaller(entry_start, new_age));
        const float part = (float)ticks / (float)(entry_start - entry_end);
        integrate(p, &motion, &bias, scale(part, entry->delta_angle), scale(part, entry->delta_velocity),
                  (float)ticks * p->period);
        variance.angle += part * entry->angle_variance;
        variance.velocity += part * entry->velocity_variance;
        age -= ticks;
    }
    *m = motion;
    m->attitude = rl_normalize(motion.attitude);
    return variance;
}
