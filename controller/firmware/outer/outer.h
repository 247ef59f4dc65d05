/* What runs around a user's law on the microcontroller. Each file has a Python counterpart of the same
 * name in controller/outer, whose comments give the reasons. */
#ifndef RL_OUTER_H
#define RL_OUTER_H

#include "internal.h"

enum { RL_LEVEL_MOMENT, RL_LEVEL_RATES, RL_LEVEL_ATTITUDE, RL_LEVEL_ACCELERATION };
#define RL_NO_TICK (-1)

/* What the PC sets before a flight. targets/chip/device.py has the same fields. */
typedef struct {
    int32_t period, delay;  /* control ticks; of the law */
    float preview_step;     /* s */
    float transition[2][2]; /* of a descent's acceleration and jerk, over one such step */
    rl_vehicle vehicle;
} rl_setup;

/* What the emulator reads after each tick. targets/chip/processor.py has the same fields. */
typedef struct {
    rl_flag busy;    /* set by the emulator: the law's step would not have finished yet */
    int32_t started; /* the sample on which the law ran in this tick */
    int32_t running; /* the sample whose answer has not acted yet */
    int32_t taken;   /* the sample whose answer acts from this tick on */
    int32_t missed;  /* samples that were answered late, or never */
    int32_t level;   /* of the answer that acts */
    rl_flag not_unit; /* the law has returned an attitude that is no unit quaternion */
} rl_law_status;

typedef struct {
    float t;
    int32_t tick;
    rl_state state;
    rl_setpoint setpoint;
} rl_sample;

typedef struct {
    rl_law_status status;
    void *user_state;
    rl_flag has_answer;
    rl_sample waiting;
    rl_tuning new_gains; /* that the law has not had yet */
    rl_demand demand;
    rl_outputs next, answer;
} rl_schedule;

/* inner_loop.c */
void rl_run_inner_loop(rl_core *core, const rl_outputs *answer);

/* preview.c */
void rl_extrapolate(rl_preview_table *preview, const rl_setup *setup, const rl_modes *modes);

/* schedule.c */
void rl_start_schedule(rl_schedule *self, void *user_state);
void rl_run_law_tick(rl_schedule *self, const rl_setup *setup, rl_core *core, const rl_sensors *sensors,
                     rl_command *command);

#endif
