/* How each aiding sensor corrects the estimate. */
#include "internal.h"

/* What a filter that has lost its way admits that it may be wrong by. */
#define LOST_VELOCITY 1.0f           /* m/s */
#define LOST_ATTITUDE 0.1f           /* rad */
#define LOST_GYRO_BIAS 0.05f         /* rad/s */
#define LOST_ACCELEROMETER_BIAS 0.5f /* m/s^2 */

#define FIELD_SLACK 0.05f /* the share by which a magnetic field may differ from the expected one */

static void refuse(rl_estimator *e) { e->rejected += e->rejected < INT32_MAX; }

/* Offer the observations to the filter. True if it is time to stop doubting this sensor. */
static int fuse(const rl_parameters *p, rl_estimator *e, rl_watch *watch, int count) {
    watch->unheard = 0;
    if (rl_update(&e->covariance, count)) {
        watch->unused = watch->doubted = 0;
        return 0;
    }
    refuse(e);
    const int overruled = watch->doubted > p->filter.patience;
    if (overruled || watch->doubted == 0) watch->doubted = 1;
    return overruled;
}

static void doubt_imu(rl_covariance *c) {
    rl_widen(c, VELOCITY, scale(LOST_VELOCITY * LOST_VELOCITY, ONES));
    rl_widen(c, ATTITUDE, scale(LOST_ATTITUDE * LOST_ATTITUDE, ONES));
    rl_widen(c, GYRO_BIAS, scale(LOST_GYRO_BIAS * LOST_GYRO_BIAS, ONES));
    rl_widen(c, ACCELEROMETER_BIAS, scale(LOST_ACCELEROMETER_BIAS * LOST_ACCELEROMETER_BIAS, ONES));
}

static void forget(rl_covariance *c, int start, rl_vec3 residual) {
    rl_widen(c, start, scale(dot(residual, residual), ONES));
}

void rl_fuse_mocap(const rl_parameters *p, rl_estimator *e, const rl_mocap_reading *mocap) {
    rl_covariance *c = &e->covariance;
    const rl_past past = rl_rewind(&e->history, &e->state, mocap->age, p->period);
    rl_vec3 residual = sub(mocap->position, past.position);
    rl_observe(c, POSITION, VELOCITY, 0, vec3(1.0f, -mocap->age, 0.0f), residual, p->filter.position.variance);
    if (fuse(p, e, &e->position, 3)) {
        forget(c, POSITION, residual);
        doubt_imu(c);
    }

    residual = scale(2.0f, vector_part(short_way(rl_multiply(mocap->attitude, conjugate(past.attitude)))));
    rl_observe(c, ATTITUDE, 0, 0, E1, residual, p->filter.attitude.variance);
    if (fuse(p, e, &e->attitude, 3)) {
        forget(c, ATTITUDE, residual);
        doubt_imu(c);
    }
}

void rl_fuse_gnss(const rl_parameters *p, rl_estimator *e, const rl_gnss_reading *gnss) {
    rl_covariance *c = &e->covariance;
    const rl_noise *noise = &p->filter.position;
    const rl_past past = rl_rewind(&e->history, &e->state, gnss->age, p->period);
    rl_vec3 residual = sub(gnss->velocity, past.velocity);
    rl_observe(c, VELOCITY, 0, 0, E1, residual, p->filter.velocity.variance);
    if (fuse(p, e, &e->velocity, 3)) {
        forget(c, VELOCITY, residual);
        forget(c, POSITION, residual);
        doubt_imu(c);
    }

    const float elapsed = (float)e->position.unheard * p->period;
    const float keep = 1.0f / (1.0f + noise->pull * elapsed);
    e->gnss_bias = scale(keep, e->gnss_bias);
    for (int axis = 0; axis < 3; axis++)
        rl_relax(c, GNSS_BIAS + axis, keep, elapsed * component(noise->drift, axis));
    residual = sub(sub(gnss->position, past.position), e->gnss_bias);
    rl_observe(c, POSITION, VELOCITY, GNSS_BIAS, vec3(1.0f, -gnss->age, 1.0f), residual, noise->variance);
    if (fuse(p, e, &e->position, 3)) forget(c, e->velocity.doubted == 0 ? GNSS_BIAS : POSITION, residual);
}

void rl_fuse_barometer(const rl_parameters *p, rl_estimator *e, const rl_barometer_reading *barometer) {
    rl_covariance *c = &e->covariance;
    const rl_noise *noise = &p->filter.barometer;
    const float elapsed = (float)e->barometer.unheard * p->period;
    const float keep = 1.0f / (1.0f + noise->pull * elapsed);
    e->barometer_bias *= keep;
    rl_relax(c, BAROMETER_BIAS, keep, elapsed * noise->drift.z);

    const float height = rl_rewind(&e->history, &e->state, barometer->age, p->period).position.z;
    const float residual = barometer->altitude - height - e->barometer_bias;
    c->observations[0] = (rl_observation){
        {POSITION + 2, VELOCITY + 2, BAROMETER_BIAS}, {1.0f, -barometer->age, 1.0f}, residual, noise->variance.z};
    if (fuse(p, e, &e->barometer, 1)) rl_relax(c, BAROMETER_BIAS, 1.0f, residual * residual);
}

void rl_fuse_magnetometer(const rl_parameters *p, rl_estimator *e, const rl_magnetometer_reading *magnetometer) {
    rl_covariance *c = &e->covariance;
    const rl_vec3 field = p->filter.magnetic_field;
    const float strength = norm(horizontal(field)), noise = p->filter.magnetometer.variance.x;
    const rl_vec3 across = scale(1.0f / strength, cross(E3, field));
    const rl_quat attitude = rl_rewind(&e->history, &e->state, magnetometer->age, p->period).attitude;
    const rl_vec3 seen = rl_rotate(attitude, magnetometer->field);
    const float tilt = c->matrix[ATTITUDE][ATTITUDE] + c->matrix[ATTITUDE + 1][ATTITUDE + 1];
    const float slack2 = FIELD_SLACK * FIELD_SLACK + 9.0f * tilt, dip = seen.z - field.z;
    if (absolute(norm(seen) - norm(field)) > FIELD_SLACK * norm(field) + 5.0f * root(noise) ||
        dip * dip > slack2 * strength * strength + 25.0f * noise) {
        refuse(e);
        return;
    }
    const float residual = dot(across, seen) / strength;
    c->observations[0] = (rl_observation){{ATTITUDE, ATTITUDE + 1, ATTITUDE + 2},
                                          scale(1.0f / strength, cross(across, field)),
                                          residual,
                                          noise / (strength * strength)};
    if (fuse(p, e, &e->attitude, 1)) {
        rl_widen(c, ATTITUDE, scale(residual * residual, E3));
        rl_widen(c, GYRO_BIAS, scale(LOST_GYRO_BIAS * LOST_GYRO_BIAS, ONES));
    }
}
