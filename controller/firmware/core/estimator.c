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

/* The frame with z along `up` and `field` in its y-z plane, as in the TRIAD method. */
static rl_quat triad(rl_vec3 up, rl_vec3 field) {
    const rl_vec3 east = cross(field, up);
    if (!(norm(east) > 0.0f)) return IDENTITY;
    const rl_vec3 x = scale(1.0f / norm(east), east), z = scale(1.0f / norm(up), up);
    return rl_from_axes(x, cross(z, x), z);
}

/* Start from the prior. If it has no attitude, wait for the readings that give one. */
static void initialize(const rl_parameters *p, rl_estimator *e, const rl_sensors *sensors) {
    const rl_filter *f = &p->filter;
    const rl_state_prior *prior = &p->prior;
    rl_covariance *c = &e->covariance;
    if (!sensors->imu.present) return;
    if (prior->has_attitude) {
        e->state.position = prior->position;
        e->state.attitude = prior->attitude;
    } else if (sensors->mocap.present) {
        e->state.position = sensors->mocap.position;
        e->state.attitude = sensors->mocap.attitude;
    } else if (sensors->gnss.present && sensors->magnetometer.present) {
        const rl_quat in_body = triad(sensors->imu.accelerometer, sensors->magnetometer.field);
        e->state.position = prior->position;
        e->state.attitude = rl_multiply(triad(E3, f->magnetic_field), conjugate(in_body));
    } else {
        return;
    }
    e->state.velocity = prior->velocity;
    c->size = f->uses_gnss ? SIZE_WITH_GNSS : SIZE_WITHOUT_GNSS;
    rl_add_variance(c, POSITION, prior->position_variance);
    rl_add_variance(c, VELOCITY, prior->velocity_variance);
    rl_add_variance(c, ATTITUDE, prior->attitude_variance);
    rl_add_variance(c, GYRO_BIAS, f->gyro.bias_variance);
    rl_add_variance(c, ACCELEROMETER_BIAS, f->accelerometer.bias_variance);
    if (f->uses_gnss) {
        rl_add_variance(c, GNSS_BIAS, f->position.bias_variance);
        rl_scale_and_add_variance(c, BAROMETER_BIAS, 1.0f, f->barometer.bias_variance.z);
    }
    e->initialized = 1;
}

/* Fuse each reading, unless it is from before the filter's start and so cannot be compared. */
static void fuse_new_readings(const rl_parameters *p, rl_estimator *e, const rl_sensors *sensors) {
    const rl_filter *f = &p->filter;
    const float max_age = ((float)e->running_ticks + 0.5f) * p->period;
    const rl_mocap_reading *mocap = &sensors->mocap;
    const rl_gnss_reading *gnss = &sensors->gnss;
    const rl_barometer_reading *barometer = &sensors->barometer;
    const rl_magnetometer_reading *magnetometer = &sensors->magnetometer;
    if (mocap->present && mocap->age < max_age && rl_is_new(&e->position, &f->position, mocap->position))
        rl_fuse_mocap(p, e, mocap);
    if (gnss->present && gnss->age < max_age && rl_is_new(&e->velocity, &f->velocity, gnss->velocity))
        rl_fuse_gnss(p, e, gnss);
    if (barometer->present && barometer->age < max_age &&
        rl_is_new(&e->barometer, &f->barometer, scale(barometer->altitude, E3)))
        rl_fuse_barometer(p, e, barometer);
    if (magnetometer->present && magnetometer->age < max_age &&
        rl_is_new(&e->attitude, &f->magnetometer, magnetometer->field))
        rl_fuse_magnetometer(p, e, magnetometer);
    if (mocap->present || gnss->present || barometer->present || magnetometer->present) rl_apply_correction(e);
}

/* Run the estimator for one tick: predict from the IMU, then fuse each new reading. */
void rl_estimate(const rl_parameters *p, rl_estimator *e, const rl_sensors *sensors) {
    rl_sensor_status *const statuses[] = {&e->imu, &e->position, &e->velocity, &e->attitude, &e->barometer};
    for (int i = 0; i < LENGTH(statuses); i++) rl_count_tick(statuses[i]);
    const rl_filter *f = &p->filter;
    if (!f->uses_imu) {
        if (sensors->state.present && rl_is_new(&e->imu, &f->state, sensors->state.angular_velocity))
            copy_state_reading(p, e, &sensors->state);
        return;
    }

    if (sensors->imu.present && rl_is_new(&e->imu, &f->gyro, sensors->imu.gyro)) {
        e->imu.ticks_since_reading = 0;
        e->specific_force = sensors->imu.accelerometer;
    }
    if (e->initialized) {
        if (e->running_ticks < MAX_TICKS) e->running_ticks++;
        rl_propagate(p, e);
    } else {
        initialize(p, e, sensors);
    }
    if (e->initialized) fuse_new_readings(p, e, sensors);
    e->state.angular_velocity = sub(e->imu.last_reading, e->gyro_bias);
}
