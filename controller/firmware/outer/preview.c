/* The setpoint's future while the flight core follows its own descent, and not guidance. */
#include "outer.h"

typedef struct { float position, velocity, acceleration, jerk; } motion;

/* `m` one step later. The acceleration obeys a'' + 6 a' + 12 a = 0, which also gives its integrals. */
static motion settle(const rl_setup *setup, motion m) {
    const float h = setup->preview_step;
    const float a = setup->transition[0][0] * m.acceleration + setup->transition[0][1] * m.jerk;
    const float j = setup->transition[1][0] * m.acceleration + setup->transition[1][1] * m.jerk;
    const float da = a - m.acceleration, dv = -(j - m.jerk + 6.0f * da) / 12.0f;
    const float dp = h * m.velocity - (da - h * m.jerk + 6.0f * (dv - h * m.acceleration)) / 12.0f;
    return (motion){m.position + dp, m.velocity + dv, a, j};
}

void rl_extrapolate(rl_preview_table *preview, const rl_setup *setup, const rl_modes *modes) {
    const rl_setpoint *s = &modes->setpoint;
    const int first_axis = modes->failsafe != RL_FAILSAFE_NONE ? 0 : modes->descent.active ? 2 : 3;
    for (int axis = first_axis; axis < 3; axis++) {
        motion m = {component(s->position, axis), component(s->velocity, axis), component(s->acceleration, axis),
                    component(s->jerk, axis)};
        for (uint32_t i = 0; i < preview->count; i++, m = settle(setup, m)) {
            rl_preview_row *row = &preview->rows[i];
            (&row->position.x)[axis] = m.position;
            (&row->velocity.x)[axis] = m.velocity;
            (&row->acceleration.x)[axis] = m.acceleration;
            (&row->jerk.x)[axis] = m.jerk;
        }
    }
    if (first_axis > 0) return;
    motion m = {0.0f, s->yaw, s->yaw_rate, s->yaw_acceleration}; /* the yaw settles as a velocity does */
    for (uint32_t i = 0; i < preview->count; i++, m = settle(setup, m)) {
        preview->rows[i].yaw = m.velocity;
        preview->rows[i].yaw_rate = m.acceleration;
    }
}
