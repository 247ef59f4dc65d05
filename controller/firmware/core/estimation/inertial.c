/* The estimator's prediction from the IMU. The Kalman filter runs at the fusion horizon, and the
 * IMU's history carries its state from there to the newest IMU reading. */
#include "estimator.h"

#define ORIGIN_RANGE 4.0f /* m; the origin follows a vehicle that is further from it along an axis */

/* The variances that an IMU in doubt adds per second, and how long that doubt takes to fade. */
#define DOUBT_VELOCITY 3e-3f           /* (m/s)^2 */
#define DOUBT_ATTITUDE 2e-5f           /* rad^2 */
#define DOUBT_GYRO_BIAS 3e-5f          /* (rad/s)^2 */
#define DOUBT_ACCELEROMETER_BIAS 1e-2f /* (m/s^2)^2 */
#define DOUBT_TIME 10.0f               /* s */

/* A reading's age in whole ticks; 0 if it is negative or not a number. */
int32_t rl_to_ticks(const rl_parameters *p, float time) {
    return time > 0.0f ? (int32_t)minimum(time / p->period + 0.5f, 1e6f) : 0;
}

/* True if the position sensor has stopped giving readings. */
int rl_is_unaided(const rl_parameters *p, const rl_estimator *e) {
    return e->position.ticks_since_reading > p->filter.rejection_timeout;
}

/* The estimate for `age` ticks before the newest IMU reading, until the next call. */
const rl_navigation_state *rl_motion_at(const rl_parameters *p, rl_estimator *e, int32_t age) {
    if (age == 0) return &e->newest;
    const int32_t start = 2 * age < e->horizon_age ? 0 : e->horizon_age; /* the nearer end */
    e->scratch = start == 0 ? e->newest : e->horizon;
    rl_replay(p, &e->history, &e->scratch, imu_bias(e), start, age);
    return &e->scratch;
}

/* Predict the filter's state and covariance up to `age` ticks before the newest IMU reading. */
void rl_advance_horizon(const rl_parameters *p, rl_estimator *e, int32_t age) {
    const int32_t ticks = e->horizon_age - age;
    if (ticks <= 0) return;
    rl_navigation_state *m = &e->horizon;
    rl_covariance *c = &e->covariance;
    const rl_filter *f = &p->filter;
    const float dt = (float)ticks * p->period;
    const rl_vec3 velocity_before = m->velocity;
    rl_extra_variance extra = rl_replay(p, &e->history, m, imu_bias(e), e->horizon_age, age);
    e->horizon_age = age;
    const rl_vec3 change = sub(m->velocity, velocity_before);
    e->heading_check.imu_velocity_change = add(e->heading_check.imu_velocity_change, change);
    rl_move_origin(e);

    const rl_mat3 rotation = rl_to_matrix(m->attitude);
    rl_predict(c, dt, &rotation, add_scaled(change, dt * p->gravity, E3));
    const float doubt = dt * e->imu_doubt;
    e->imu_doubt = maximum(e->imu_doubt - (doubt + 0.01f * dt) / DOUBT_TIME, 0.0f);
    extra.velocity += doubt * DOUBT_VELOCITY;
    extra.angle += doubt * DOUBT_ATTITUDE;
    rl_add_variance(c, POSITION, scale(dt * dt / 3.0f * extra.velocity, ONES));
    rl_add_variance(c, VELOCITY, add_scaled(scale(dt, f->accelerometer.variance), extra.velocity, ONES));
    rl_add_variance(c, ATTITUDE, add_scaled(scale(dt, f->gyro.variance), extra.angle, ONES));
    rl_add_variance(c, GYRO_BIAS, add_scaled(scale(dt, f->gyro.bias_drift), doubt * DOUBT_GYRO_BIAS, ONES));
    const rl_vec3 drift = add_scaled(scale(dt, f->accelerometer.bias_drift), doubt * DOUBT_ACCELEROMETER_BIAS, ONES);
    rl_add_variance(c, ACCELEROMETER_BIAS, drift);
}

static float whole_metres(float x) {
    return ORIGIN_RANGE < absolute(x) && absolute(x) < 1e9f ? (float)(int32_t)x : 0.0f;
}

/* Keep the origin near the vehicle. It moves by whole metres, which round nothing. */
void rl_move_origin(rl_estimator *e) {
    const rl_vec3 position = e->horizon.position;
    const rl_vec3 shift = vec3(whole_metres(position.x), whole_metres(position.y), whole_metres(position.z));
    e->origin = add(e->origin, shift);
    e->horizon.position = sub(position, shift);
    e->newest.position = sub(e->newest.position, shift);
}

/* Add the error that the updates estimated to the state, and reset that error to zero. */
void rl_apply_correction(const rl_parameters *p, rl_estimator *e) {
    rl_navigation_state *m = &e->horizon;
    float *error = e->covariance.correction;
    const rl_vec3 turn = block(error, ATTITUDE), bias_change = block(error, ACCELEROMETER_BIAS);
    m->position = add(m->position, block(error, POSITION));
    m->velocity = add(m->velocity, block(error, VELOCITY));
    m->attitude = rl_normalize(rl_multiply(rl_exp(turn), m->attitude));
    e->gyro_bias = add(e->gyro_bias, block(error, GYRO_BIAS));
    e->accelerometer_bias = add(e->accelerometer_bias, bias_change);
    if (e->drag.active) {
        e->drag.wind = add(e->drag.wind, horizontal(block(error, WIND)));
        e->gnss_bias.z += error[GNSS_BIAS + 2];
    } else {
        e->gnss_bias = add(e->gnss_bias, block(error, GNSS_BIAS));
    }
    e->barometer_bias += error[BAROMETER_BIAS];
    for (int i = 0; i < SIZE_WITH_GNSS; i++) error[i] = 0.0f;
    const rl_vec3 tilt = scale(p->gravity, cross(turn, E3));
    rl_follow_correction(&e->heading_check, turn.z, horizontal(sub(tilt, rl_rotate(m->attitude, bias_change))));

    e->newest = *m;
    rl_replay(p, &e->history, &e->newest, imu_bias(e), e->horizon_age, 0);
}
