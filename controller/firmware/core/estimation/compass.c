/* The heading on the gnss suite: the magnetometer's update, and when to refuse it. */
#include "estimator.h"

/* How far the measured magnetic field may differ from the expected one. */
#define FIELD_TOLERANCE 0.05f   /* as a fraction of the field */
#define FIELD_NOISE_SIGMAS 5.0f /* standard deviations of the sensor's noise */
#define FIELD_TILT_SIGMAS 3.0f  /* standard deviations of the estimated tilt */
#define TURN_MARGIN 2.0f        /* on the change between two readings that the gyro explains */

#define AGREEMENT 0.15f /* rad; a magnetometer in doubt must be this near to the estimated heading */
#define DOUBT_TIME 5.0f /* s for which it must stay so */
#define LARGEST_GYRO_ERROR 0.5f /* rad; no bias of the gyro builds up more before a reset is due */
#define RECENT_RESET 0.1f /* of `heading_resets`; the heading was reset in about the last two minutes */

/* The standard deviations that are added when the heading may be wrong. */
#define RESET_HEADING 0.3f        /* rad */
#define RESET_TILT 0.03f          /* rad */
#define RESET_VELOCITY 0.3f       /* m/s */
#define RESET_HEADING_RATE 0.005f /* rad/s */

static float noise_limit(const rl_parameters *p) {
    return FIELD_NOISE_SIGMAS * square_root(p->filter.magnetometer.variance.x);
}

/* True if the field is not as strong as the Earth's. This does not depend on the attitude. */
int rl_strength_is_wrong(const rl_parameters *p, rl_vec3 measured) {
    const float strength = norm(p->filter.magnetic_field);
    const float bias_limit = FIELD_NOISE_SIGMAS * square_root(p->filter.magnetometer.bias_variance.x);
    const float limit = FIELD_TOLERANCE * strength + noise_limit(p) + bias_limit;
    return !(absolute(norm(measured) - strength) <= limit);
}

/* True if the field, in the world frame, has the wrong dip. The heading does not matter. */
static int dip_is_wrong(const rl_parameters *p, const rl_covariance *c, rl_vec3 measured) {
    const rl_vec3 field = p->filter.magnetic_field, level = horizontal(field);
    const float tilt_variance = c->matrix[ATTITUDE][ATTITUDE] + c->matrix[ATTITUDE + 1][ATTITUDE + 1];
    const float angle2 = FIELD_TOLERANCE * FIELD_TOLERANCE + FIELD_TILT_SIGMAS * FIELD_TILT_SIGMAS * tilt_variance;
    const float noise = noise_limit(p), dip_error = measured.z - field.z;
    return dip_error * dip_error > angle2 * dot(level, level) + noise * noise;
}

/* True if the reading has changed by more than the gyro and the noise explain. */
static int has_jumped(const rl_parameters *p, const rl_estimator *e, rl_vec3 field, float elapsed) {
    const rl_vec3 last = e->compass.last_field;
    const float turn = TURN_MARGIN * elapsed * norm(e->gyro.output);
    const float limit = (FIELD_TOLERANCE + turn) * norm(last) + noise_limit(p);
    return norm(last) > 0.0f && norm(sub(field, last)) > limit;
}

/* Put the magnetometer in doubt, and undo what it has taught the filter about the gyro. */
static void doubt_compass(rl_estimator *e) {
    rl_compass *compass = &e->compass;
    compass->doubt = DOUBT_TIME;
    if (!compass->gyro_blamed) return;
    compass->gyro_blamed = 0;
    const rl_vec3 up = rl_unrotate(e->horizon.attitude, E3);
    e->gyro_bias = add_scaled(e->gyro_bias, dot(sub(compass->gyro_bias_before, e->gyro_bias), up), up);
    e->imu_doubt = 0.0f;
    rl_doubt_heading(e);
}

/* Inflate each error that a wrong heading could have caused. */
void rl_doubt_heading(rl_estimator *e) {
    rl_covariance *c = &e->covariance;
    rl_inflate(c, VELOCITY, RESET_VELOCITY);
    rl_inflate(c, GYRO_BIAS, RESET_HEADING_RATE);
    const rl_vec3 sigma = vec3(RESET_TILT, RESET_TILT, RESET_HEADING);
    rl_add_variance(c, ATTITUDE, mul(sigma, sigma));
}

/* Turn the estimate about the vertical, to the heading that GNSS shows. */
void rl_reset_heading(rl_estimator *e, rl_quat turn) {
    rl_covariance *c = &e->covariance;
    rl_compass *compass = &e->compass;
    e->horizon.attitude = rl_multiply(turn, e->horizon.attitude);
    for (int index = ATTITUDE; index < ATTITUDE + 3; index++) /* the correlations were for the old heading */
        rl_scale_and_add_variance(c, index, 0.0f, c->matrix[index][index]);
    rl_doubt_heading(e);
    compass->heading_resets += 1.0f;
    if (absolute(compass->residual - 2.0f * turn.z) > absolute(turn.z)) /* it did not ask for this turn too */
        doubt_compass(e);
}

/* Set observation `n` to the field along `direction`, `lead` seconds after the horizon. */
static void observe_field(const rl_parameters *p, rl_estimator *e, int n, rl_vec3 direction, rl_vec3 measured,
                          float lead) {
    const rl_vec3 field = p->filter.magnetic_field;
    rl_observation *o = &e->covariance.observations[n];
    const float factor = 1.0f / norm(horizontal(field)); /* makes the residual an angle */
    const rl_vec3 jacobian = scale(factor, cross(direction, field));
    const rl_vec3 bias_jacobian = scale(-lead, rl_unrotate(e->horizon.attitude, jacobian));
    o->terms = 6;
    for (int axis = 0; axis < 3; axis++) {
        o->indices[axis] = ATTITUDE + axis;
        o->indices[3 + axis] = GYRO_BIAS + axis;
    }
    set_block(o->jacobian, 0, jacobian);
    set_block(o->jacobian, 3, bias_jacobian);
    o->residual = factor * dot(direction, sub(measured, field));
    o->variance = factor * factor * p->filter.magnetometer.variance.x;
}

/* Fuse the part of the field that gives the heading, so that a disturbance causes no tilt. Without
 * GNSS nothing else shows the tilt, so then the dip is fused too. */
void rl_fuse_magnetometer(const rl_parameters *p, rl_estimator *e, const rl_magnetometer_reading *magnetometer,
                          const rl_navigation_state *past, float lead) {
    rl_covariance *c = &e->covariance;
    rl_compass *compass = &e->compass;
    const rl_filter *f = &p->filter;
    const float elapsed = (float)e->attitude.ticks_since_reading * p->period;
    e->attitude.ticks_since_reading = 0;
    int disturbed = rl_strength_is_wrong(p, magnetometer->field);
    if (disturbed || has_jumped(p, e, magnetometer->field, elapsed)) doubt_compass(e);
    compass->last_field = magnetometer->field;

    const rl_vec3 field = f->magnetic_field;
    const rl_vec3 measured = rl_rotate(past->attitude, magnetometer->field);
    const rl_vec3 west = scale(1.0f / norm(horizontal(field)), cross(E3, field));
    observe_field(p, e, 0, west, measured, lead);
    rl_observation *o = &c->observations[0];
    if (dot(horizontal(measured), field) < 0.0f) /* beyond a quarter turn, the sine falls again */
        o->residual = (o->residual > 0.0f ? 2.0f : -2.0f) - o->residual;
    compass->residual = -o->residual;
    disturbed = disturbed || dip_is_wrong(p, c, measured);
    if (compass->doubt > 0.0f) {
        disturbed = disturbed || absolute(o->residual) > AGREEMENT;
        compass->doubt = disturbed ? DOUBT_TIME : maximum(compass->doubt - elapsed, 0.0f);
        disturbed = disturbed || compass->heading_resets > RECENT_RESET;
    }
    if (disturbed) {
        e->rejected = next_count(e->rejected);
        return;
    }

    int count = 1;
    const int unbiased = f->magnetometer.bias_variance.x < f->magnetometer.variance.x;
    if (rl_is_unaided(p, e) && unbiased && compass->doubt == 0.0f) {
        observe_field(p, e, 1, scale(1.0f / norm(field), cross(west, field)), measured, lead);
        count = 2;
    }
    const int needs_reset = rl_fuse(e, &e->attitude, count, f->rejection_timeout / 2);
    if (needs_reset && absolute(o->residual) > LARGEST_GYRO_ERROR) {
        doubt_compass(e);
    } else if (needs_reset && compass->doubt == 0.0f) {
        /* The two have parted gradually, as they do when the gyro's bias changes. */
        rl_remember_gyro_bias(e);
        rl_add_variance(c, ATTITUDE, scale(o->residual * o->residual, E3));
        rl_inflate(c, GYRO_BIAS, RESET_GYRO_BIAS);
    }
}
