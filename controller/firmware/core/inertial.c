/* The estimator's prediction step from the IMU. */
#include "estimator.h"

#define CLIPPING_FRACTION 0.999f  /* of a sensor's range; a reading this large counts as clipped */

void rl_count_tick(rl_sensor_status *status) {
    if (status->ticks_since_reading < MAX_TICKS) status->ticks_since_reading++;
    if (status->ticks_since_fusion < MAX_TICKS) status->ticks_since_fusion++;
    if (status->ticks_rejected > 0 && status->ticks_rejected < MAX_TICKS) status->ticks_rejected++;
}

/* Store `reading` as the last one. False if it is the repeated value of a stuck sensor. */
int rl_is_new(rl_sensor_status *status, const rl_noise *noise, rl_vec3 reading) {
    const rl_vec3 change = sub(reading, status->last_reading);
    status->last_reading = reading;
    return !noise->never_repeats || change.x != 0.0f || change.y != 0.0f || change.z != 0.0f;
}

/* The variance that integrating `reading` over one tick adds. */
static rl_vec3 process_noise(const rl_noise *noise, rl_vec3 reading, float dt) {
    const float largest = maximum(maximum(absolute(reading.x), absolute(reading.y)), absolute(reading.z));
    if (largest >= CLIPPING_FRACTION * noise->range) return scale(dt * dt * dot(reading, reading), ONES);
    return noise->variance;
}

/* Predict the state and its covariance one tick ahead, from the last IMU reading. */
void rl_propagate(const rl_parameters *p, rl_estimator *e) {
    rl_state *state = &e->state;
    const rl_filter *f = &p->filter;
    const float dt = p->period;
    const rl_vec3 delta_angle = scale(dt, sub(e->imu.last_reading, e->gyro_bias));
    const rl_quat half_step = rl_exp(scale(0.5f, delta_angle));
    const rl_quat midpoint = rl_multiply(state->attitude, half_step);
    const rl_mat3 rotation = rl_to_matrix(midpoint);
    const rl_vec3 measured_delta_velocity = scale(dt, apply(&rotation, sub(e->specific_force, e->accelerometer_bias)));
    const rl_vec3 delta_velocity = add_scaled(measured_delta_velocity, -dt * p->gravity, E3);
    state->position = add_scaled(state->position, dt, add_scaled(state->velocity, 0.5f, delta_velocity));
    state->velocity = add(state->velocity, delta_velocity);
    state->attitude = rl_normalize(rl_multiply(midpoint, half_step));
    rl_record_increment(&e->history, f->history_stride, delta_velocity, apply(&rotation, delta_angle));

    rl_covariance *c = &e->covariance;
    rl_predict(c, dt, &rotation, measured_delta_velocity);
    rl_add_variance(c, VELOCITY, process_noise(&f->accelerometer, e->specific_force, dt));
    rl_add_variance(c, ATTITUDE, process_noise(&f->gyro, e->imu.last_reading, dt));
    rl_add_variance(c, GYRO_BIAS, scale(dt, f->gyro.bias_drift));
    rl_add_variance(c, ACCELEROMETER_BIAS, scale(dt, f->accelerometer.bias_drift));
}

/* Add the error that the updates estimated to the state, and reset that error to zero. */
void rl_apply_correction(rl_estimator *e) {
    rl_state *state = &e->state;
    float *error = e->covariance.correction;
    state->position = add(state->position, block(error, POSITION));
    state->velocity = add(state->velocity, block(error, VELOCITY));
    state->attitude = rl_normalize(rl_multiply(rl_exp(block(error, ATTITUDE)), state->attitude));
    e->gyro_bias = add(e->gyro_bias, block(error, GYRO_BIAS));
    e->accelerometer_bias = add(e->accelerometer_bias, block(error, ACCELEROMETER_BIAS));
    e->gnss_bias = add(e->gnss_bias, block(error, GNSS_BIAS));
    e->barometer_bias += error[BAROMETER_BIAS];
    for (int i = 0; i < SIZE_WITH_GNSS; i++) error[i] = 0.0f;
}
