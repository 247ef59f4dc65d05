/* Holds each aiding sensor's reading until the filter can use it, and then fuses it. */
#include "estimator.h"

#define GNSS_SUITE_SENSORS 3 /* that take turns: GNSS, the barometer and the magnetometer */

/* Store `reading` as the last one. False if it is the repeated value of a stuck sensor. */
int rl_is_new(rl_sensor_status *status, const rl_noise *noise, rl_vec3 reading) {
    const rl_vec3 change = sub(reading, status->last_reading);
    status->last_reading = reading;
    return !noise->never_repeats || change.x != 0.0f || change.y != 0.0f || change.z != 0.0f;
}

static int is_free(const rl_estimator *e, int occupied) { return !(occupied && e->initialized); }

/* Age the waiting readings, and add the new ones. Until the filter starts, keep the newest. */
void rl_hold_readings(const rl_parameters *p, rl_estimator *e, const rl_sensors *sensors) {
    const rl_filter *f = &p->filter;
    rl_waiting *w = &e->waiting;
    w->mocap.age += p->period;
    w->gnss.age += p->period;
    w->barometer.age += p->period;
    w->magnetometer.age += p->period;
    const rl_mocap_reading *mocap = &sensors->mocap;
    const rl_gnss_reading *gnss = &sensors->gnss;
    const rl_barometer_reading *barometer = &sensors->barometer;
    const rl_magnetometer_reading *magnetometer = &sensors->magnetometer;
    if (mocap->present) {
        /* Far from the world's origin, float32 hides the noise of the position but not the attitude. */
        const int moved = rl_is_new(&e->position, &f->position, mocap->position);
        const int turned = rl_is_new(&e->attitude, &f->attitude, vector_part(mocap->attitude));
        if ((moved || (turned && f->attitude.never_repeats)) && is_free(e, w->mocap.present)) w->mocap = *mocap;
    }
    if (gnss->present && rl_is_new(&e->velocity, &f->velocity, gnss->velocity) && is_free(e, w->gnss.present))
        w->gnss = *gnss;
    if (barometer->present && rl_is_new(&e->barometer, &f->barometer, scale(barometer->altitude, E3)) &&
        is_free(e, w->barometer.present))
        w->barometer = *barometer;
    if (magnetometer->present && rl_is_new(&e->attitude, &f->magnetometer, magnetometer->field) &&
        is_free(e, w->magnetometer.present))
        w->magnetometer = *magnetometer;
}

/* The least age of the horizon, which stays out of an entry that is still filling. */
int32_t rl_earliest_horizon_age(const rl_parameters *p, const rl_estimator *e) {
    const int32_t ticks = e->history.newest_ticks;
    return ticks < p->filter.history_stride ? ticks : 0;
}

/* How many ticks a reading is older than the IMU's newest; negative if there is none. */
static int32_t age_of(const rl_parameters *p, const rl_estimator *e, int present, float age) {
    return present ? rl_to_ticks(p, age) - e->imu_age : -1;
}

static int is_in_history(const rl_parameters *p, const rl_estimator *e, int32_t age) {
    return age <= smaller(e->running_ticks, (HISTORY_LENGTH - 1) * p->filter.history_stride);
}

/* Fuse the reading of the sensor whose turn it is. True if there was one to fuse. */
static int fuse_if_ready(const rl_parameters *p, rl_estimator *e) {
    rl_waiting *w = &e->waiting;
    if (!p->filter.uses_gnss) {
        const int32_t age = age_of(p, e, w->mocap.present, w->mocap.age);
        if (age < rl_earliest_horizon_age(p, e)) return 0;
        w->mocap.present = 0;
        if (!is_in_history(p, e, age)) return 0;
        rl_fuse_mocap(p, e, &w->mocap, age);
    } else if (w->turn == 0) {
        const int32_t age = age_of(p, e, w->gnss.present, w->gnss.age);
        if (age < rl_earliest_horizon_age(p, e)) return 0;
        w->gnss.present = 0;
        if (!is_in_history(p, e, age)) return 0;
        rl_fuse_gnss(p, e, &w->gnss, age);
        e->correction_waits = 1; /* this tick has done enough */
    } else if (w->turn == 1) {
        const int32_t age = age_of(p, e, w->barometer.present, w->barometer.age);
        if (age < 0) return 0;
        w->barometer.present = 0;
        if (!is_in_history(p, e, age)) return 0;
        rl_fuse_barometer(p, e, &w->barometer, age);
    } else {
        const int32_t age = age_of(p, e, w->magnetometer.present, w->magnetometer.age);
        if (age < 0) return 0;
        w->magnetometer.present = 0;
        if (!is_in_history(p, e, age)) return 0;
        rl_fuse_magnetometer(p, e, &w->magnetometer, age);
    }
    return 1;
}

/* Fuse one of the waiting readings, if any is ready. Drop those older than the history. */
int rl_fuse_next_reading(const rl_parameters *p, rl_estimator *e) {
    for (int i = 0; i < (p->filter.uses_gnss ? GNSS_SUITE_SENSORS : 1); i++) {
        e->waiting.turn = (e->waiting.turn + 1) % GNSS_SUITE_SENSORS;
        if (fuse_if_ready(p, e)) return 1;
    }
    return 0;
}
