/* Holds each aiding sensor's reading until the filter can use it. */
#include "estimator.h"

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
        if ((moved || (turned && f->attitude.never_repeats)) && is_free(e, w->mocap.present)) {
            w->mocap = *mocap;
            w->mocap.position = sub(mocap->position, rl_rotate(mocap->attitude, f->position_lever));
        }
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

/* How many ticks a reading is older than the IMU's newest, or -1 if it is not ready. */
static int32_t ready_age(const rl_parameters *p, const rl_estimator *e, int present, float age, int32_t least_age) {
    const int32_t ticks = rl_to_ticks(p, age) - e->imu_age;
    return present && ticks >= least_age ? ticks : -1;
}

/* Set `turn` to a sensor whose reading is ready, and return that reading's age, or else -1. One older
 * than the history is dropped. */
int32_t rl_take_reading(const rl_parameters *p, rl_estimator *e) {
    rl_waiting *w = &e->waiting;
    const int32_t oldest = smaller(e->running_ticks, (HISTORY_LENGTH - 1) * p->filter.history_stride);
    const int count = p->filter.uses_gnss ? SENSOR_COUNT : 1;
    for (int i = 0; i < count; i++) {
        int32_t age;
        w->turn = (w->turn + 1) % count;
        if (!p->filter.uses_gnss) {
            age = ready_age(p, e, w->mocap.present, w->mocap.age, rl_earliest_horizon_age(p, e));
            w->mocap.present = w->mocap.present && age < 0;
        } else if (w->turn == POSITION_SENSOR) {
            age = ready_age(p, e, w->gnss.present, w->gnss.age, rl_earliest_horizon_age(p, e));
            w->gnss.present = w->gnss.present && age < 0;
        } else if (w->turn == BAROMETER) {
            age = ready_age(p, e, w->barometer.present, w->barometer.age, 0);
            w->barometer.present = w->barometer.present && age < 0;
        } else {
            age = ready_age(p, e, w->magnetometer.present, w->magnetometer.age, 0);
            w->magnetometer.present = w->magnetometer.present && age < 0;
        }
        if (0 <= age && age <= oldest) return age;
    }
    return -1;
}
