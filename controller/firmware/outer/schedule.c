/* When a user's law runs, and when its answers act. */
#include "outer.h"

#define UNIT_TOLERANCE 0.1f /* of a quaternion's length; beyond it, the numbers are something else */

extern rl_preview_table rl_preview __attribute__((weak));

void rl_start_schedule(rl_schedule *self, void *user_state) {
    *self = (rl_schedule){.user_state = user_state};
    self->waiting.tick = self->status.running = RL_NO_TICK;
}

/* `q` with length 1, or else NaN, which ends the flight. */
static rl_quat unit(rl_quat q, rl_flag *not_unit) {
    const float length = square_root(q.w * q.w + q.x * q.x + q.y * q.y + q.z * q.z);
    *not_unit = absolute(length - 1.0f) > UNIT_TOLERANCE;
    const float k = *not_unit ? __builtin_nanf("") : 1.0f / length;
    return (rl_quat){k * q.w, k * q.x, k * q.y, k * q.z};
}

/* Run the law on the sample that waits, and keep its answer until that is due. */
static void run_law(rl_schedule *self, const rl_setup *setup) {
    rl_sample *sample = &self->waiting;
    sample->setpoint.gains = self->new_gains;
    self->new_gains = (rl_tuning){0};
    rl_input.t = sample->t;
    rl_input.tick = self->status.started = self->status.running = sample->tick;
    sample->tick = RL_NO_TICK;
    rl_output.level = RL_LEVEL_MOMENT;
    rl_law(self->user_state, &setup->vehicle, &sample->state, &sample->setpoint, &self->demand);
    self->next = rl_output;
    if (rl_output.level == RL_LEVEL_ATTITUDE) self->next.attitude = unit(rl_output.attitude, &self->status.not_unit);
    if (rl_output.level == RL_LEVEL_MOMENT) {
        self->next.thrust = self->demand.thrust;
        self->next.vector = self->demand.moment;
    }
}

static void take_answer(rl_schedule *self, int is_late) {
    self->answer = self->next;
    self->has_answer = 1;
    self->status.missed += is_late;
    self->status.taken = self->status.running;
    self->status.running = RL_NO_TICK;
}

/* One control tick. With no `command` the tick is skipped: the estimator runs, and a slower law too. */
void rl_run_law_tick(rl_schedule *self, const rl_setup *setup, rl_core *core, const rl_sensors *sensors,
                     rl_command *command) {
    rl_law_status *status = &self->status;
    const int32_t tick = sensors->tick, due = status->running + setup->delay;
    status->started = status->taken = RL_NO_TICK;
    if (sensors->setpoint.gains.present) self->new_gains = sensors->setpoint.gains;
    const int armed = rl_begin_tick(core, sensors, &sensors->setpoint);

    if (armed && tick % setup->period == 0 && (command || setup->period > 1 || setup->delay)) {
        status->missed += self->waiting.tick != RL_NO_TICK;
        self->waiting.t = sensors->t;
        self->waiting.tick = tick;
        self->waiting.state = core->estimator.state;
        self->waiting.setpoint = core->modes.setpoint;
        if (&rl_preview) rl_extrapolate(&rl_preview, setup, &core->modes);
    }
    if (status->running != RL_NO_TICK && tick >= due && !status->busy) take_answer(self, tick > due);
    if (status->running == RL_NO_TICK && self->waiting.tick != RL_NO_TICK) {
        run_law(self, setup);
        if (!setup->delay) take_answer(self, 0);
    }
    if (!armed) self->has_answer = 0;
    status->level = self->has_answer ? self->answer.level : RL_LEVEL_MOMENT;
    if (!command) return;

    /* Until the first answer: no thrust on the ground, and a level hover in the air. */
    if (!self->has_answer)
        self->answer = (rl_outputs){.level = core->modes.land.grounded ? RL_LEVEL_MOMENT : RL_LEVEL_ACCELERATION};
    if (armed) rl_run_inner_loop(core, &self->answer);
    rl_end_tick(core, sensors, command);
}
