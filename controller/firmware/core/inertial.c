/* How the IMU carries the estimate from tick to tick. */
#include "internal.h"

#define LONG_AGO (INT32_MAX - 1) /* ticks; the counters stop here */

void rl_tick(rl_watch *watch) {
    watch->unheard += watch->unheard < LONG_AGO;
    watch->unused += watch->unused < LONG_AGO;
    watch->doubted += watch->doubted > 0 && watch->doubted < LONG_AGO;
}

int rl_is_new(rl_watch *watch, const rl_noise *noise, rl_vec3 value) {
    const rl_vec3 change = sub(value, watch->last);
    watch->last = value;
    return !noise->never_repeats || change.x != 0.0f || change.y != 0.0f || change.z != 0.0f;
}

static rl_vec3 uncertainty(const rl_noise *noise, rl_vec3 reading, float dt) {
    const float largest = greater(greater(absolute(reading.x), absolute(reading.y)), absolute(reading.z));
    return largest >= 0.999f * noise->range ? scale(dt * dt * dot(reading, reading), ONES) : noise->variance;
}

void rl_propagate(const rl_parameters *p, rl_estimator *e) {
    rl_state *state = &e->state;
    const rl_filter *f = &p->filter;
    const float dt = p->period;
    const rl_vec3 turn = scale(dt, sub(e->imu.last, e->gyro_bias));
    const rl_quat half = rl_exp(scale(0.5f, turn));
    const rl_quat midpoint = rl_multiply(state->attitude, half);
    const rl_mat3 rotation = rl_to_matrix(midpoint);
    const rl_vec3 impulse = scale(dt, apply(&rotation, sub(e->specific_force, e->accelerometer_bias)));
    const rl_vec3 change = add_scaled(impulse, -dt * p->gravity, E3);
    state->position = add_scaled(state->position, dt, add_scaled(state->velocity, 0.5f, change));
    state->velocity = add(state->velocity, change);
    state->attitude = rl_normalize(rl_multiply(midpoint, half));
    rl_remember(&e->history, f->stride, change, apply(&rotation, turn));

    rl_covariance *c = &e->covariance;
    rl_predict(c, dt, &rotation, impulse);
    rl_widen(c, VELOCITY, uncertainty(&f->accelerometer, e->specific_force, dt));
    rl_widen(c, ATTITUDE, uncertainty(&f->gyro, e->imu.last, dt));
    rl_widen(c, GYRO_BIAS, scale(dt, f->gyro.drift));
    rl_widen(c, ACCELEROMETER_BIAS, scale(dt, f->accelerometer.drift));
}

/* Move the errors that the updates found into the state. */
void rl_correct(rl_estimator *e) {
    rl_state *state = &e->state;
    float *errors = e->covariance.correction;
    state->position = add(state->position, block(errors, POSITION));
    state->velocity = add(state->velocity, block(errors, VELOCITY));
    state->attitude = rl_normalize(rl_multiply(rl_exp(block(errors, ATTITUDE)), state->attitude));
    e->gyro_bias = add(e->gyro_bias, block(errors, GYRO_BIAS));
    e->accelerometer_bias = add(e->accelerometer_bias, block(errors, ACCELEROMETER_BIAS));
    e->gnss_bias = add(e->gnss_bias, block(errors, GNSS_BIAS));
    e->barometer_bias += errors[BAROMETER_BIAS];
    for (int i = 0; i < WITH_GNSS; i++) errors[i] = 0.0f;
}
