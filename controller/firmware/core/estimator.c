/* An error-state Kalman filter on SO(3), or, on the state suite, the readings as they are. */
#include "internal.h"

/* Standard deviations before the first readings. */
#define FIRST_SPEED 10.0f                        /* m/s */
#define FIRST_SPEED_ON_GROUND 0.1f               /* m/s */
#define FIRST_ATTITUDE vec3(0.05f, 0.05f, 0.15f) /* rad */
#define FIRST_POSITION 0.01f                     /* m */

static void take_state(const rl_parameters *p, rl_estimator *e, const rl_state_reading *reading) {
    if (e->started) {
        const float per_second = 1.0f / ((float)e->imu.unheard * p->period);
        e->specific_force = add_scaled(scale(p->gravity, E3), per_second, sub(reading->velocity, e->state.velocity));
    }
    e->state = (rl_state){reading->position, reading->velocity, reading->attitude, reading->angular_velocity};
    e->started = 1;
    e->imu.unheard = e->position.unused = 0;
}

/* The axes that have z along `up` and the field in the y-z plane. */
static rl_quat frame(rl_vec3 up, rl_vec3 field) {
    const rl_vec3 east = cross(field, up);
    if (!(norm(east) > 0.0f)) return IDENTITY;
    const rl_vec3 x = scale(1.0f / norm(east), east), z = scale(1.0f / norm(up), up);
    return rl_from_axes(x, cross(z, x), z);
}

static void start(const rl_parameters *p, rl_estimator *e, const rl_sensors *sensors) {
    const rl_filter *f = &p->filter;
    rl_covariance *c = &e->covariance;
    if (f->uses_gnss) {
        if (!(sensors->imu.present && sensors->gnss.present && sensors->magnetometer.present)) return;
        const rl_quat seen = frame(sensors->imu.accelerometer, sensors->magnetometer.field);
        e->state.attitude = rl_multiply(frame(E3, f->magnetic_field), conjugate(seen));
        e->state.position = p->home;
        c->size = WITH_GNSS;
        rl_widen(c, GNSS_BIAS, f->position.bias);
        rl_relax(c, BAROMETER_BIAS, 1.0f, f->barometer.bias.z);
    } else {
        if (!(sensors->imu.present && sensors->mocap.present)) return;
        e->state.position = sensors->mocap.position;
        e->state.attitude = sensors->mocap.attitude;
        c->size = WITHOUT_GNSS;
    }
    const float speed = p->starts_on_ground ? FIRST_SPEED_ON_GROUND : FIRST_SPEED;
    rl_widen(c, POSITION, scale(FIRST_POSITION * FIRST_POSITION, ONES));
    rl_widen(c, VELOCITY, scale(speed * speed, ONES));
    rl_widen(c, ATTITUDE, mul(FIRST_ATTITUDE, FIRST_ATTITUDE));
    rl_widen(c, GYRO_BIAS, f->gyro.bias);
    rl_widen(c, ACCELEROMETER_BIAS, f->accelerometer.bias);
    e->started = 1;
}

void rl_estimate(const rl_parameters *p, rl_estimator *e, const rl_sensors *sensors) {
    rl_watch *const watches[] = {&e->imu, &e->position, &e->velocity, &e->attitude, &e->barometer};
    for (int i = 0; i < LENGTH(watches); i++) rl_tick(watches[i]);
    const rl_filter *f = &p->filter;
    if (!f->uses_imu) {
        if (sensors->state.present && rl_is_new(&e->imu, &f->state, sensors->state.angular_velocity))
            take_state(p, e, &sensors->state);
        return;
    }

    if (sensors->imu.present && rl_is_new(&e->imu, &f->gyro, sensors->imu.gyro)) {
        e->imu.unheard = 0;
        e->specific_force = sensors->imu.accelerometer;
    }
    if (e->started)
        rl_propagate(p, e);
    else
        start(p, e, sensors);
    if (e->started) {
        const rl_mocap_reading *mocap = &sensors->mocap;
        const rl_gnss_reading *gnss = &sensors->gnss;
        const rl_barometer_reading *barometer = &sensors->barometer;
        const rl_magnetometer_reading *compass = &sensors->magnetometer;
        if (mocap->present && rl_is_new(&e->position, &f->position, mocap->position)) rl_fuse_mocap(p, e, mocap);
        if (gnss->present && rl_is_new(&e->velocity, &f->velocity, gnss->velocity)) rl_fuse_gnss(p, e, gnss);
        if (barometer->present && rl_is_new(&e->barometer, &f->barometer, scale(barometer->altitude, E3)))
            rl_fuse_barometer(p, e, barometer);
        if (compass->present && rl_is_new(&e->attitude, &f->magnetometer, compass->field))
            rl_fuse_magnetometer(p, e, compass);
        if (mocap->present || gnss->present || barometer->present || compass->present) rl_correct(e);
    }
    e->state.angular_velocity = sub(e->imu.last, e->gyro_bias);
}
