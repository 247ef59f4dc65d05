/* Measures the error in the heading without the magnetometer, from the directions in which the IMU
 * and GNSS see the horizontal acceleration change. */
#include "estimator.h"

#define HIGH_PASS_TIME 0.7f   /* s */
#define LOW_PASS_TIME 0.3f    /* s */
#define FIT_TIME 1.0f         /* s */
#define LONGEST_INTERVAL 1.5f /* s between two readings; after more, the fit starts again */
#define MIN_POWER 0.1f        /* (m/s^2)^2; of the filtered accelerations */
#define MIN_GAIN_OVER_NOISE 4.0f
#define MIN_COHERENCE 0.88f   /* 1 if the two differ only by a rotation */
#define LARGEST_COSINE 0.955f /* of an error that counts: 0.3 rad */

static void band_pass(rl_band_pass *f, rl_vec3 acceleration, float dt) {
    f->mean = add_scaled(f->mean, dt / (dt + HIGH_PASS_TIME), sub(acceleration, f->mean));
    f->output = add_scaled(f->output, dt / (dt + LOW_PASS_TIME), sub(sub(acceleration, f->mean), f->output));
}

/* Allow for a correction of the estimate, which turned the heading by a small `angle` and added
 * `acceleration` to what the IMU shows. */
void rl_follow_correction(rl_heading_check *h, float angle, rl_vec3 acceleration) {
    h->imu.mean = add(h->imu.mean, add_scaled(acceleration, angle, cross(E3, h->imu.mean)));
    h->imu.output = add_scaled(h->imu.output, angle, cross(E3, h->imu.output));
    h->in_phase += angle * h->quadrature;
    h->quadrature -= angle * h->in_phase;
}

/* Take a GNSS velocity with noise of `variance`, `dt` seconds after the last one. Returns the
 * rotation that would correct the heading, or the identity unless it is clearly wrong. */
rl_quat rl_heading_error(rl_heading_check *h, rl_vec3 velocity, float variance, float dt) {
    const rl_vec3 imu = scale(1.0f / dt, horizontal(h->imu_velocity_change));
    const rl_vec3 gnss = scale(1.0f / dt, horizontal(sub(velocity, h->gnss_velocity)));
    h->imu_velocity_change = ZERO;
    h->gnss_velocity = velocity;
    if (!h->running || dt > LONGEST_INTERVAL) {
        h->running = 1;
        h->imu = h->gnss = (rl_band_pass){imu, ZERO};
        h->power = h->in_phase = h->quadrature = 0.0f;
        return IDENTITY;
    }
    band_pass(&h->imu, imu, dt);
    band_pass(&h->gnss, gnss, dt);
    const rl_vec3 a = h->imu.output, b = h->gnss.output;
    const float gain = dt / (dt + FIT_TIME);
    h->power += gain * (0.5f * (dot(a, a) + dot(b, b)) - h->power);
    h->in_phase += gain * (dot(a, b) - h->in_phase);
    h->quadrature += gain * (cross(a, b).z - h->quadrature);

    const float noise_power = variance / ((dt + LOW_PASS_TIME) * (dt + LOW_PASS_TIME));
    const float size = square_root(h->in_phase * h->in_phase + h->quadrature * h->quadrature);
    if (!(h->power > MIN_POWER && size - h->in_phase > MIN_GAIN_OVER_NOISE * noise_power &&
          size > MIN_COHERENCE * h->power && h->in_phase < LARGEST_COSINE * size))
        return IDENTITY;
    /* The small term makes half a turn well defined. */
    const rl_quat turn = rl_normalize(quat(1.0001f * size + h->in_phase, 0.0f, 0.0f, h->quadrature));
    h->imu = (rl_band_pass){rl_rotate(turn, h->imu.mean), rl_rotate(turn, a)};
    h->in_phase = size;
    h->quadrature = 0.0f;
    return turn;
}
