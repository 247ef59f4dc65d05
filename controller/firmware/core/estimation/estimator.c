/* The state estimator: an error-state Kalman filter on SO(3). On the state suite there is no filter,
 * and the readings are the estimate. */
#include "estimator.h"

/* Use a reading of the full state as the estimate. */
static void copy_state_reading(const rl_parameters *p, rl_estimator *e, const rl_state_reading *reading) {
    if (e->initialized) {
        const float per_second = 1.0f / ((float)e->imu.ticks_since_reading * p->period);
        e->specific_force = add_scaled(scale(p->gravity, E3), per_second, sub(reading->velocity, e->state.velocity));
    }
    e->state = (rl_state){reading->position, reading->velocity, reading->attitude, reading->angular_velocity};
    e->initialized = 1;
    e->imu.ticks_since_reading = 0;
    e->position.ticks_since_fusion = 0;
}

/* Advance a sensor's counters by one tick. */
static void count_tick(rl_sensor_status *status) {
    status->ticks_since_reading = next_count(status->ticks_since_reading);
    status->ticks_since_fusion = next_count(status->ticks_since_fusion);
    if (status->ticks_rejected > 0) status->ticks_rejected = next_count(status->ticks_rejected);
}

/* In a tick with no other job, fuse what standing on the ground shows. */
static void use_the_ground(const rl_parameters *p, rl_estimator *e) {
    if (e->at_rest && e->imu.ticks_since_reading == 0) e->correction_waits = rl_fuse_zero_rate(p, e);
    if (e->standing && p->filter.uses_gnss && rl_fuse_ground_height(e)) e->correction_waits = 1;
}

/* Do one of the Kalman filter's large jobs. Only one runs in a tick, to bound its cost. */
static void run_filter(const rl_parameters *p, rl_estimator *e) {
    const rl_filter *f = &p->filter;
    const rl_waiting *w = &e->waiting;
    if (rl_average_drag(p, e) && !e->correction_waits) {
        rl_fuse_drag(p, e);
    } else if (!e->correction_waits) {
        int32_t horizon_age = larger(f->horizon_age, rl_earliest_horizon_age(p, e));
        int32_t age = -1;
        if (e->horizon_age < horizon_age + f->prediction_ticks) { /* else the prediction is due */
            age = rl_take_reading(p, e);
            if (age < 0) {
                use_the_ground(p, e);
                return;
            }
            horizon_age = w->turn == POSITION_SENSOR ? age : e->horizon_age;
        }
        rl_advance_horizon(p, e, horizon_age);
        if (age < 0) return;
        const rl_navigation_state *past = rl_motion_at(p, e, age);
        const float lead = (float)(e->horizon_age - age) * p->period;
        if (w->turn == POSITION_SENSOR) rl_stop_drag_fusion(p, e);
        if (!f->uses_gnss) {
            rl_fuse_mocap(p, e, &w->mocap, past);
        } else if (w->turn == POSITION_SENSOR) {
            rl_move_fix_to_center(p, e, past, age);
            rl_fuse_gnss(p, e, &w->gnss, past);
            e->correction_waits = 1; /* this tick has done enough */
            return;
        } else if (w->turn == BAROMETER) {
            rl_fuse_barometer(p, e, &w->barometer, past, lead);
        } else {
            rl_fuse_magnetometer(p, e, &w->magnetometer, past, lead);
        }
    }
    e->correction_waits = 0;
    rl_apply_correction(p, e);
}

/* Run the estimator for one tick: predict from the IMU, then run the filter. */
void rl_estimate(const rl_parameters *p, rl_estimator *e, const rl_sensors *sensors) {
    rl_sensor_status *const statuses[] = {&e->imu, &e->position, &e->velocity, &e->attitude, &e->barometer};
    for (int i = 0; i < LENGTH(statuses); i++) count_tick(statuses[i]);
    const rl_filter *f = &p->filter;
    if (!f->uses_imu) {
        if (sensors->state.present && rl_is_new(&e->imu, &f->gyro, sensors->state.angular_velocity))
            copy_state_reading(p, e, &sensors->state);
        return;
    }

    if (sensors->imu.present && rl_is_new(&e->imu, &f->gyro, sensors->imu.gyro)) rl_read_imu(p, e, &sensors->imu);
    rl_hold_readings(p, e, sensors);
    if (e->initialized) {
        e->running_ticks = next_count(e->running_ticks);
        rl_integrate_imu(p, e);
    } else {
        rl_initialize(p, e);
    }
    if (e->initialized) {
        run_filter(p, e);
        rl_predict_present(p, e);
    }
    e->state.angular_velocity = sub(e->gyro.output, e->gyro_bias);
}
