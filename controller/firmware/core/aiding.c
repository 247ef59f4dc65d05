/* The measurement updates: how each aiding sensor corrects the estimate. */
#include "estimator.h"

/* The standard deviations that a reset adds. */
#define RESET_VELOCITY 1.0f           /* m/s */
#define RESET_ATTITUDE 0.1f           /* rad */
#define RESET_GYRO_BIAS 0.05f         /* rad/s */
#define RESET_ACCELEROMETER_BIAS 0.5f /* m/s^2 */

/* How far the measured magnetic field may differ from the expected one. */
#define FIELD_TOLERANCE 0.05f   /* as a fraction of the field */
#define FIELD_NOISE_SIGMAS 5.0f /* standard deviations of the sensor's noise */
#define FIELD_TILT_SIGMAS 3.0f  /* standard deviations of the estimated tilt */

static void count_rejection(rl_estimator *e) {
    if (e->rejected < INT32_MAX) e->rejected++;
}

/* Update the filter with the first `count` observations, unless they are outliers. True once the
 * sensor has failed the innovation gate for so long that the filter should reset to it. */
static int fuse(const rl_parameters *p, rl_estimator *e, rl_sensor_status *status, int count) {
    status->ticks_since_reading = 0;
    if (rl_update(&e->covariance, count)) {
        status->ticks_since_fusion = status->ticks_rejected = 0;
        return 0;
    }
    count_rejection(e);
    const int timed_out = status->ticks_rejected > p->filter.rejection_timeout;
    if (timed_out || status->ticks_rejected == 0) status->ticks_rejected = 1; /* start the timeout */
    return timed_out;
}

static void inflate(rl_covariance *c, int start, float sigma) { rl_add_variance(c, start, scale(sigma * sigma, ONES)); }

/* Inflate the variance of each error that a faulty IMU could have caused. */
static void inflate_inertial_errors(rl_covariance *c) {
    inflate(c, VELOCITY, RESET_VELOCITY);
    inflate(c, ATTITUDE, RESET_ATTITUDE);
    inflate(c, GYRO_BIAS, RESET_GYRO_BIAS);
    inflate(c, ACCELEROMETER_BIAS, RESET_ACCELEROMETER_BIAS);
}

/* Allow the error at `start` to be as large as `residual`, on any axis. */
static void inflate_by_residual(rl_covariance *c, int start, rl_vec3 residual) {
    rl_add_variance(c, start, scale(dot(residual, residual), ONES));
}

void rl_fuse_mocap(const rl_parameters *p, rl_estimator *e, const rl_mocap_reading *mocap) {
    rl_covariance *c = &e->covariance;
    const rl_past past = rl_past_state(&e->history, &e->state, mocap->age, p->period);
    rl_vec3 residual = sub(mocap->position, past.position);
    rl_set_observations(c, POSITION, VELOCITY, 0, vec3(1.0f, -mocap->age, 0.0f), residual, p->filter.position.variance);
    int needs_reset = fuse(p, e, &e->position, 3);
    if (needs_reset) {
        inflate_by_residual(c, POSITION, residual);
        inflate_inertial_errors(c);
    }

    residual = scale(2.0f, vector_part(shortest_rotation(rl_multiply(mocap->attitude, conjugate(past.attitude)))));
    rl_set_observations(c, ATTITUDE, 0, 0, E1, residual, p->filter.attitude.variance);
    needs_reset = fuse(p, e, &e->attitude, 3);
    if (needs_reset) {
        inflate_by_residual(c, ATTITUDE, residual);
        inflate_inertial_errors(c);
    }
}

void rl_fuse_gnss(const rl_parameters *p, rl_estimator *e, const rl_gnss_reading *gnss) {
    rl_covariance *c = &e->covariance;
    const rl_past past = rl_past_state(&e->history, &e->state, gnss->age, p->period);
    rl_vec3 residual = sub(gnss->velocity, past.velocity);
    rl_set_observations(c, VELOCITY, 0, 0, E1, residual, p->filter.velocity.variance);
    int needs_reset = fuse(p, e, &e->velocity, 3);
    if (needs_reset) {
        inflate_by_residual(c, VELOCITY, residual);
        inflate_by_residual(c, POSITION, residual);
        inflate_inertial_errors(c);
    }

    const rl_noise *noise = &p->filter.position;
    const float elapsed = (float)e->position.ticks_since_reading * p->period;
    const float decay = 1.0f / (1.0f + noise->bias_decay_rate * elapsed);
    e->gnss_bias = scale(decay, e->gnss_bias);
    for (int axis = 0; axis < 3; axis++)
        rl_scale_and_add_variance(c, GNSS_BIAS + axis, decay, elapsed * component(noise->bias_drift, axis));
    residual = sub(sub(gnss->position, past.position), e->gnss_bias);
    rl_set_observations(c, POSITION, VELOCITY, GNSS_BIAS, vec3(1.0f, -gnss->age, 1.0f), residual, noise->variance);
    needs_reset = fuse(p, e, &e->position, 3);
    if (needs_reset) {
        const int fix_jumped = e->velocity.ticks_rejected == 0;
        inflate_by_residual(c, fix_jumped ? GNSS_BIAS : POSITION, residual);
    }
}

void rl_fuse_barometer(const rl_parameters *p, rl_estimator *e, const rl_barometer_reading *barometer) {
    rl_covariance *c = &e->covariance;
    const rl_noise *noise = &p->filter.barometer;
    const float elapsed = (float)e->barometer.ticks_since_reading * p->period;
    const float decay = 1.0f / (1.0f + noise->bias_decay_rate * elapsed);
    e->barometer_bias *= decay;
    rl_scale_and_add_variance(c, BAROMETER_BIAS, decay, elapsed * noise->bias_drift.z);

    const float height = rl_past_state(&e->history, &e->state, barometer->age, p->period).position.z;
    const float residual = barometer->altitude - height - e->barometer_bias;
    c->observations[0] = (rl_observation){
        .indices = {POSITION + 2, VELOCITY + 2, BAROMETER_BIAS},
        .jacobian = {1.0f, -barometer->age, 1.0f},
        .residual = residual,
        .variance = noise->variance.z,
    };
    const int needs_reset = fuse(p, e, &e->barometer, 1);
    if (needs_reset) rl_scale_and_add_variance(c, BAROMETER_BIAS, 1.0f, residual * residual);
}

/* True if the field's strength or dip is not the Earth's. Neither depends on the heading. */
static int field_is_disturbed(const rl_parameters *p, const rl_covariance *c, rl_vec3 measured) {
    const rl_vec3 field = p->filter.magnetic_field;
    const float variance = p->filter.magnetometer.variance.x;
    const float strength_limit = FIELD_TOLERANCE * norm(field) + FIELD_NOISE_SIGMAS * square_root(variance);
    if (absolute(norm(measured) - norm(field)) > strength_limit) return 1;
    const float tilt_variance = c->matrix[ATTITUDE][ATTITUDE] + c->matrix[ATTITUDE + 1][ATTITUDE + 1];
    const float angle2 = FIELD_TOLERANCE * FIELD_TOLERANCE + FIELD_TILT_SIGMAS * FIELD_TILT_SIGMAS * tilt_variance;
    const float noise2 = FIELD_NOISE_SIGMAS * FIELD_NOISE_SIGMAS * variance;
    const float horizontal_strength = norm(horizontal(field));
    const float dip_error = measured.z - field.z;
    return dip_error * dip_error > angle2 * horizontal_strength * horizontal_strength + noise2;
}

/* Fuse only the part of the field that gives the heading, so a disturbance causes no tilt. */
void rl_fuse_magnetometer(const rl_parameters *p, rl_estimator *e, const rl_magnetometer_reading *magnetometer) {
    rl_covariance *c = &e->covariance;
    const rl_quat attitude = rl_past_state(&e->history, &e->state, magnetometer->age, p->period).attitude;
    const rl_vec3 measured = rl_rotate(attitude, magnetometer->field);
    if (field_is_disturbed(p, c, measured)) {
        count_rejection(e);
        return;
    }
    const rl_vec3 field = p->filter.magnetic_field;
    const float horizontal_strength = norm(horizontal(field));
    const rl_vec3 magnetic_west = scale(1.0f / horizontal_strength, cross(E3, field));
    const float residual = dot(magnetic_west, measured) / horizontal_strength;
    c->observations[0] = (rl_observation){
        .indices = {ATTITUDE, ATTITUDE + 1, ATTITUDE + 2},
        .jacobian = scale(1.0f / horizontal_strength, cross(magnetic_west, field)),
        .residual = residual,
        .variance = p->filter.magnetometer.variance.x / (horizontal_strength * horizontal_strength),
    };
    const int needs_reset = fuse(p, e, &e->attitude, 1);
    if (needs_reset) {
        rl_add_variance(c, ATTITUDE, scale(residual * residual, E3));
        inflate(c, GYRO_BIAS, RESET_GYRO_BIAS);
    }
}
