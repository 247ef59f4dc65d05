/* The state estimator: an error-state Kalman filter on SO(3). On the state suite there is no filter,
 * and the readings are the estimate. */
#include "internal.h"

/* The standard deviations of the initial estimate. */
#define INITIAL_VELOCITY 10.0f                     /* m/s */
#define INITIAL_VELOCITY_ON_GROUND 0.1f            /* m/s */
#define INITIAL_ATTITUDE vec3(0.05f, 0.05f, 0.15f) /* rad */
#define INITIAL_POSITION 0.01f                     /* m */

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

/* Set the initial estimate from the first full set of readings, which is then fused too. */
static void initialize(const rl_parameters *p, rl_estimator *e, const rl_sensors *sensors) {
    const rl_filter *f = &p->filter;
    rl_covariance *c = &e->covariance;
    if (f->uses_gnss) {
        if (!(sensors->imu.present && sensors->gnss.present && sensors->magnetometer.present)) return;
        const rl_quat in_body = triad(sensors->imu.accelerometer, sensors->magnetometer.field);
        e->state.attitude = rl_multiply(triad(E3, f->magnetic_field), conjugate(in_body));
        e->state.position = p->home;
        c->size = SIZE_WITH_GNSS;
        rl_add_variance(c, GNSS_BIAS, f->position.bias_variance);
        rl_scale_and_add_variance(c, BAROMETER_BIAS, 1.0f, f->barometer.bias_variance.z);
    } else {
        if (!(sensors->imu.present && sensors->mocap.present)) return;
        e->state.position = sensors->mocap.position;
        e->state.attitude = sensors->mocap.attitude;
        c->size = SIZE_WITHOUT_GNSS;
    }
    const float velocity_sigma = p->starts_on_ground ? INITIAL_VELOCITY_ON_GROUND : INITIAL_VELOCITY;
    rl_add_variance(c, POSITION, scale(INITIAL_POSITION * INITIAL_POSITION, ONES));
    rl_add_variance(c, VELOCITY, scale(velocity_sigma * velocity_sigma, ONES));
    rl_add_variance(c, ATTITUDE, mul(INITIAL_ATTITUDE, INITIAL_ATTITUDE));
    rl_add_variance(c, GYRO_BIAS, f->gyro.bias_variance);
    rl_add_variance(c, ACCELEROMETER_BIAS, f->accelerometer.bias_variance);
    e->initialized = 1;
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
    if (e->initialized)
        rl_propagate(p, e);
    else
        initialize(p, e, sensors);
    if (e->initialized) {
        const rl_mocap_reading *mocap = &sensors->mocap;
        const rl_gnss_reading *gnss = &sensors->gnss;
        const rl_barometer_reading *barometer = &sensors->barometer;
        const rl_magnetometer_reading *magnetometer = &sensors->magnetometer;
        if (mocap->present && rl_is_new(&e->position, &f->position, mocap->position)) rl_fuse_mocap(p, e, mocap);
        if (gnss->present && rl_is_new(&e->velocity, &f->velocity, gnss->velocity)) rl_fuse_gnss(p, e, gnss);
        if (barometer->present && rl_is_new(&e->barometer, &f->barometer, scale(barometer->altitude, E3)))
            rl_fuse_barometer(p, e, barometer);
        if (magnetometer->present && rl_is_new(&e->attitude, &f->magnetometer, magnetometer->field))
            rl_fuse_magnetometer(p, e, magnetometer);
        if (mocap->present || gnss->present || barometer->present || magnetometer->present) rl_apply_correction(e);
    }
    e->state.angular_velocity = sub(e->imu.last_reading, e->gyro_bias);
}
