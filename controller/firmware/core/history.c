/* The IMU's recent increments, which give the state at the time that a delayed reading was taken. */
#include "estimator.h"

/* Add one tick's increment to the history. Each entry sums `stride` ticks. */
void rl_record_increment(rl_imu_history *history, int32_t stride, rl_vec3 delta_velocity, rl_vec3 delta_angle) {
    if (history->entries[history->newest].ticks >= stride) {
        history->newest = (history->newest + 1) % LENGTH(history->entries);
        history->entries[history->newest] = (rl_increment){0, ZERO, ZERO};
    }
    rl_increment *entry = &history->entries[history->newest];
    entry->ticks += 1;
    entry->delta_velocity = add(entry->delta_velocity, delta_velocity);
    entry->delta_angle = add(entry->delta_angle, delta_angle);
}

/* The state `age` seconds ago, found by subtracting the increments since then. */
rl_past rl_past_state(const rl_imu_history *history, const rl_state *state, float age, float period) {
    const int length = LENGTH(history->entries);
    rl_vec3 position = state->position, velocity = state->velocity, delta_angle = ZERO;
    const float age_in_ticks = age / period + 0.5f;
    /* Converting a NaN or a huge float to an integer is undefined. */
    int32_t ticks_left = age_in_ticks >= 1.0f ? (int32_t)minimum(age_in_ticks, 1e9f) : 0;
    for (int back = 0; back < length; back++) {
        const rl_increment *entry = &history->entries[(history->newest + length - back) % length];
        const int32_t ticks = ticks_left < entry->ticks ? ticks_left : entry->ticks;
        if (ticks <= 0) break;
        const float fraction = (float)ticks / (float)entry->ticks;
        const rl_vec3 mean_velocity = add_scaled(velocity, -0.5f * fraction, entry->delta_velocity);
        position = add_scaled(position, -(float)ticks * period, mean_velocity);
        velocity = add_scaled(velocity, -fraction, entry->delta_velocity);
        delta_angle = add_scaled(delta_angle, fraction, entry->delta_angle);
        ticks_left -= ticks;
    }
    return (rl_past){position, velocity, rl_multiply(rl_exp(scale(-1.0f, delta_angle)), state->attitude)};
}
