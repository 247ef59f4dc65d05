/* Starts the filter, once each sensor that it needs has given a reading. */
#include "estimator.h"

/* The frame with z along `up` and `field` in its y-z plane, as in the TRIAD method. */
static rl_quat triad(rl_vec3 up, rl_vec3 field) {
    const rl_vec3 east = cross(field, up);
    if (!(norm(east) > 0.0f)) return IDENTITY;
    const rl_vec3 x = scale(1.0f / norm(east), east), z = scale(1.0f / norm(up), up);
    return rl_from_axes(x, cross(z, x), z);
}

/* True if a reading of the magnetometer is waiting that could be the Earth's field. */
static int has_magnetic_heading(const rl_parameters *p, const rl_estimator *e) {
    return e->waiting.magnetometer.present && !rl_strength_is_wrong(p, e->waiting.magnetometer.field);
}

/* Start from the prior. If it has no attitude, wait for the readings that give one. */
void rl_initialize(const rl_parameters *p, rl_estimator *e) {
    const rl_filter *f = &p->filter;
    const rl_state_prior *prior = &p->prior;
    const rl_waiting *waiting = &e->waiting;
    rl_navigation_state *m = &e->horizon;
    rl_covariance *c = &e->covariance;
    if (!e->imu_started) return;
    m->position = prior->position;
    m->velocity = prior->velocity;
    if (prior->has_attitude) {
        m->attitude = prior->attitude;
        const float dt = -(float)e->imu_age * p->period; /* the prior is for the present */
        const rl_imu_bias bias = imu_bias(e);
        rl_integrate(p, m, &bias, scale(dt, e->gyro.output), scale(dt, e->accelerometer.output), dt);
    } else if (waiting->mocap.present) {
        m->position = waiting->mocap.position;
        m->attitude = waiting->mocap.attitude;
    } else if (waiting->gnss.present && has_magnetic_heading(p, e)) {
        const rl_quat in_body = triad(e->accelerometer.output, waiting->magnetometer.field);
        m->attitude = rl_multiply(triad(E3, f->magnetic_field), conjugate(in_body));
    } else {
        return;
    }
    e->newest = *m;
    rl_move_origin(e);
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
    e->position.ticks_since_fusion = e->position.ticks_since_reading = 0;
    e->initialized = 1;
}
