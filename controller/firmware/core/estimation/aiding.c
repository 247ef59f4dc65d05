/* The measurement updates of motion capture, GNSS and the barometer. `past` is the estimate for the
 * time of the reading, which is `lead` seconds after the horizon. */
#include "estimator.h"

#define ROUNDING 4e-8f /* the standard deviation of a float32's rounding error, over its value */
#define GROUND_VARIANCE 0.09f /* m^2 */
#define MIN_JUMP 0.02f /* m; motion capture that is suddenly this far off, and stays so, has jumped */

/* The test for GNSS velocities that are off to one side. */
#define MEAN_GAIN 0.25f /* per reading; the mean of white innovations then has a deviation of 0.38 */
#define MEAN_LIMIT 1.9f
#define SCATTER_GAIN 0.01f         /* per reading */
#define HEADING_RESET_MEMORY 60.0f /* s */

/* The test for a barometer that drifts. */
#define BAROMETER_SETTLING_TIME 2.001f /* s */
#define BAROMETER_MEAN_TIME 200.0f     /* s */
#define BAROMETER_DRIFT_SIGMAS 2.5f
#define FAULTY_BAROMETER_DRIFT 0.1f /* m^2/s */

/* The variance of a position reading, which reaches the C core rounded to float32. */
static rl_vec3 position_variance(const rl_parameters *p, rl_vec3 position) {
    const rl_vec3 rounding = scale(ROUNDING, position);
    return add(p->filter.position.variance, mul(rounding, rounding));
}

/* Reset the position. A fault of the IMU makes the residual grow, and a jump does not. */
static void reset_to_mocap(const rl_parameters *p, rl_estimator *e, rl_vec3 residual) {
    const float jump = norm(e->first_outlier);
    const rl_vec3 growth = sub(residual, e->first_outlier);
    if (jump > MIN_JUMP && norm(growth) < 0.5f * jump) {
        e->horizon.position = add(e->horizon.position, residual);
        e->position_offset = sub(e->position_offset, residual);
        rl_inflate_by_residual(&e->covariance, POSITION, growth);
    } else {
        rl_inflate_by_residual(&e->covariance, POSITION, residual);
        const float timeout = (float)p->filter.rejection_timeout * p->period;
        rl_inflate_by_residual(&e->covariance, VELOCITY, scale(1.0f / timeout, growth));
        rl_doubt_imu(e);
    }
    e->position.ticks_rejected = 0;
}

/* Fuse a motion-capture position, and then its attitude. */
void rl_fuse_mocap(const rl_parameters *p, rl_estimator *e, const rl_mocap_reading *mocap, const rl_navigation_state *past) {
    rl_covariance *c = &e->covariance;
    const int32_t timeout = p->filter.rejection_timeout;
    const rl_vec3 residual = sub(sub(mocap->position, e->origin), past->position);
    if (e->position.ticks_rejected == 0) e->first_outlier = residual;
    rl_set_observations(c, POSITION, 0, 0, E1, residual, position_variance(p, mocap->position));
    const rl_vec3 attitude_residual =
        scale(2.0f, vector_part(shortest_rotation(rl_multiply(mocap->attitude, conjugate(past->attitude)))));
    if (rl_fuse(e, &e->position, 3, timeout)) reset_to_mocap(p, e, residual);

    rl_set_observations(c, ATTITUDE, 0, 0, E1, attitude_residual, p->filter.attitude.variance);
    if (rl_fuse(e, &e->attitude, 3, timeout)) {
        rl_inflate_by_residual(c, ATTITUDE, attitude_residual);
        rl_doubt_imu(e);
    }
}

/* True if the last few innovations lie to one side, which noise and one outlier do not. */
static int innovations_are_biased(rl_estimator *e) {
    const rl_covariance *c = &e->covariance;
    const float gate = INNOVATION_GATE;
    const rl_vec3 innovation = {
        clamp(rl_normalized_innovation(c, &c->observations[0]), -gate, gate),
        clamp(rl_normalized_innovation(c, &c->observations[1]), -gate, gate),
        clamp(rl_normalized_innovation(c, &c->observations[2]), -gate, gate),
    };
    if (!(norm(innovation) < 2.0f * gate)) return 0; /* not a number */
    e->innovation_mean = add_scaled(e->innovation_mean, MEAN_GAIN, sub(innovation, e->innovation_mean));
    const rl_vec3 scatter = sub(innovation, e->innovation_mean);
    /* A receiver that is noisier than the filter believes must not fail this test all the time. */
    const float excess = dot(scatter, scatter) / 2.0f - 1.0f;
    e->innovation_scatter = clamp(e->innovation_scatter + SCATTER_GAIN * (excess - e->innovation_scatter), 0.0f, 3.0f);
    const float largest = largest_component(e->innovation_mean);
    return largest * largest > MEAN_LIMIT * MEAN_LIMIT * (1.0f + e->innovation_scatter);
}

/* Check the heading and the IMU against a GNSS velocity, and fuse it. */
static void fuse_gnss_velocity(const rl_parameters *p, rl_estimator *e, rl_vec3 velocity, rl_vec3 residual) {
    rl_covariance *c = &e->covariance;
    const rl_vec3 variance = p->filter.velocity.variance;
    const float elapsed = (float)larger(e->velocity.ticks_since_reading, 1) * p->period;
    e->compass.heading_resets /= 1.0f + elapsed / HEADING_RESET_MEMORY;
    rl_set_observations(c, VELOCITY, 0, 0, E1, residual, variance);
    const rl_quat turn = rl_heading_error(&e->heading_check, velocity, variance.x, elapsed);
    if (turn.z != 0.0f) {
        rl_reset_heading(e, turn);
        e->innovation_mean = ZERO;
    } else if (innovations_are_biased(e)) {
        if (e->compass.doubt > 0.0f)
            rl_doubt_heading(e);
        else
            rl_doubt_imu(e);
        rl_inflate_by_residual(c, VELOCITY, residual);
        e->innovation_mean = ZERO;
    }
    if (rl_fuse(e, &e->velocity, 3, p->filter.rejection_timeout)) {
        rl_inflate_by_residual(c, VELOCITY, residual);
        rl_doubt_imu(e);
    }
}

/* Move the waiting GNSS fix from the antenna to the centre of mass. */
void rl_move_fix_to_center(const rl_parameters *p, rl_estimator *e, const rl_navigation_state *past, int32_t age) {
    const rl_vec3 lever = p->filter.position_lever;
    rl_gnss_reading *gnss = &e->waiting.gnss;
    const rl_vec3 w = sub(rl_gyro_at(p, &e->history, age), e->gyro_bias);
    gnss->position = sub(gnss->position, rl_rotate(past->attitude, lever));
    gnss->velocity = sub(gnss->velocity, rl_rotate(past->attitude, cross(w, lever)));
}

/* Fuse a GNSS velocity, and then its position, whose bias is a Gauss-Markov process. */
void rl_fuse_gnss(const rl_parameters *p, rl_estimator *e, const rl_gnss_reading *gnss, const rl_navigation_state *past) {
    rl_covariance *c = &e->covariance;
    const rl_noise *noise = &p->filter.position;
    fuse_gnss_velocity(p, e, gnss->velocity, sub(gnss->velocity, past->velocity));

    const float elapsed = (float)e->position.ticks_since_reading * p->period;
    const float decay = 1.0f / (1.0f + noise->bias_decay_rate * elapsed);
    e->gnss_bias = scale(decay, e->gnss_bias);
    for (int axis = 0; axis < 3; axis++)
        rl_scale_and_add_variance(c, GNSS_BIAS + axis, decay, elapsed * component(noise->bias_drift, axis));
    const rl_vec3 residual = sub(sub(sub(gnss->position, e->origin), past->position), e->gnss_bias);
    const rl_vec3 variance = position_variance(p, gnss->position);
    rl_set_observations(c, POSITION, GNSS_BIAS, 0, vec3(1.0f, 1.0f, 0.0f), residual, variance);
    if (rl_fuse(e, &e->position, 3, p->filter.rejection_timeout)) {
        /* If the velocity still passes the gate, the fix has jumped and the vehicle has not. */
        const int fix_jumped = e->velocity.ticks_rejected == 0;
        rl_inflate_by_residual(c, fix_jumped ? GNSS_BIAS : POSITION, residual);
    }
}

/* True if the bias has moved further than its model allows. GNSS's velocity shows that. */
static int barometer_drifts(const rl_parameters *p, rl_estimator *e, float elapsed) {
    const int settled = (float)e->running_ticks * p->period > BAROMETER_SETTLING_TIME;
    const float gain = settled ? elapsed / (elapsed + BAROMETER_MEAN_TIME) : 1.0f;
    e->barometer_bias_mean += gain * (e->barometer_bias - e->barometer_bias_mean);
    const float change = e->barometer_bias - e->barometer_bias_mean;
    const rl_noise *noise = &p->filter.barometer;
    const float variance = 0.5f * BAROMETER_MEAN_TIME * noise->bias_drift.z + 0.1f * noise->variance.z;
    return change * change > BAROMETER_DRIFT_SIGMAS * BAROMETER_DRIFT_SIGMAS * variance;
}

/* Fuse a barometric altitude, whose bias is a Gauss-Markov process. */
void rl_fuse_barometer(const rl_parameters *p, rl_estimator *e, const rl_barometer_reading *barometer,
                       const rl_navigation_state *past, float lead) {
    rl_covariance *c = &e->covariance;
    const rl_noise *noise = &p->filter.barometer;
    const float elapsed = (float)e->barometer.ticks_since_reading * p->period;
    const float decay = 1.0f / (1.0f + noise->bias_decay_rate * elapsed);
    e->barometer_bias *= decay;
    const int faulty = barometer_drifts(p, e, elapsed) && !rl_is_unaided(p, e);
    const float drift = faulty ? FAULTY_BAROMETER_DRIFT : noise->bias_drift.z;
    rl_scale_and_add_variance(c, BAROMETER_BIAS, decay, elapsed * drift);

    const float residual = barometer->altitude - e->origin.z - past->position.z - e->barometer_bias;
    /* The accelerometer's bias acts over `lead` too, but too little to be worth three more terms. */
    const float lever = 0.5f * lead * lead;
    c->observations[0] = (rl_observation){
        .terms = 3,
        .indices = {POSITION + 2, VELOCITY + 2, BAROMETER_BIAS},
        .jacobian = {1.0f, lead, 1.0f},
        .residual = residual,
        .variance = noise->variance.z + lever * lever * c->matrix[ACCELEROMETER_BIAS + 2][ACCELEROMETER_BIAS + 2],
    };
    if (rl_fuse(e, &e->barometer, 1, p->filter.rejection_timeout))
        rl_scale_and_add_variance(c, BAROMETER_BIAS, 1.0f, residual * residual);
}

/* Take the gyro's reading as its bias, for a vehicle at rest. False if it is an outlier. */
int rl_fuse_zero_rate(const rl_parameters *p, rl_estimator *e) {
    const rl_filter *f = &p->filter;
    const rl_vec3 variance = scale(1.0f / ((float)f->imu_ticks * p->period), f->gyro.variance);
    rl_set_observations(&e->covariance, GYRO_BIAS, 0, 0, E1, sub(e->gyro.output, e->gyro_bias), variance);
    return rl_update(&e->covariance, 3);
}

/* Take the height as zero, for a vehicle that stands. False if that is an outlier. */
int rl_fuse_ground_height(rl_estimator *e) {
    e->covariance.observations[0] = (rl_observation){
        .terms = 1,
        .indices = {POSITION + 2},
        .jacobian = {1.0f},
        .residual = -e->origin.z - e->newest.position.z,
        .variance = GROUND_VARIANCE,
    };
    return rl_update(&e->covariance, 1);
}
