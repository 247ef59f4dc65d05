/* The IMU's recent increments, to wind the state back to when a delayed reading was measured. */
#include "internal.h"

void rl_remember(rl_imu_history *history, int32_t stride, rl_vec3 velocity, rl_vec3 turn) {
    if (history->entries[history->newest].ticks >= stride) {
        history->newest = (history->newest + 1) % LENGTH(history->entries);
        history->entries[history->newest] = (rl_increment){0, ZERO, ZERO};
    }
    rl_increment *entry = &history->entries[history->newest];
    entry->ticks += 1;
    entry->velocity = add(entry->velocity, velocity);
    entry->turn = add(entry->turn, turn);
}

rl_past rl_rewind(const rl_imu_history *history, const rl_state *state, float age, float period) {
    const int entries = LENGTH(history->entries);
    rl_vec3 position = state->position, velocity = state->velocity, turn = ZERO;
    const float wanted = age / period + 0.5f;
    int32_t ticks = wanted >= 1.0f ? (int32_t)lesser(wanted, 1e9f) : 0; /* a NaN has no integer */
    for (int back = 0; back < entries; back++) {
        const rl_increment *entry = &history->entries[(history->newest + entries - back) % entries];
        const int32_t used = ticks < entry->ticks ? ticks : entry->ticks;
        if (used <= 0) break;
        const float share = (float)used / (float)entry->ticks;
        const rl_vec3 mean = add_scaled(velocity, -0.5f * share, entry->velocity);
        position = add_scaled(position, -(float)used * period, mean);
        velocity = add_scaled(velocity, -share, entry->velocity);
        turn = add_scaled(turn, share, entry->turn);
        ticks -= used;
    }
    return (rl_past){position, velocity, rl_multiply(rl_exp(scale(-1.0f, turn)), state->attitude)};
}
