/* What the filter does about readings that fail the innovation gate. */
#include "estimator.h"

/* The standard deviations that a reset adds. */
#define RESET_POSITION 0.03f          /* m */
#define RESET_VELOCITY 0.3f           /* m/s */
#define RESET_ATTITUDE 0.05f          /* rad */
#define RESET_ACCELEROMETER_BIAS 0.7f /* m/s^2 */

/* Update the filter with the first `count` observations, unless they are outliers. True once the
 * sensor has failed the innovation gate for more than `timeout` ticks. */
int rl_fuse(rl_estimator *e, rl_sensor_status *status, int count, int32_t timeout) {
    status->ticks_since_reading = 0;
    if (rl_update(&e->covariance, count)) {
        status->ticks_since_fusion = status->ticks_rejected = 0;
        return 0;
    }
    e->rejected = next_count(e->rejected);
    const int timed_out = status->ticks_rejected > timeout;
    if (timed_out || status->ticks_rejected == 0) status->ticks_rejected = 1; /* start the timeout */
    return timed_out;
}

/* Add the variance of a standard deviation `sigma` to each axis of the error at `start`. */
void rl_inflate(rl_covariance *c, int start, float sigma) { rl_add_variance(c, start, scale(sigma * sigma, ONES)); }

/* Allow the error at `start` to be as large as `residual`, on any axis. */
void rl_inflate_by_residual(rl_covariance *c, int start, rl_vec3 residual) {
    rl_add_variance(c, start, scale(dot(residual, residual), ONES));
}

/* Keep the gyro's bias from before a reset, in case the magnetometer was the cause. */
void rl_remember_gyro_bias(rl_estimator *e) {
    if (e->compass.gyro_blamed) return;
    e->compass.gyro_blamed = 1;
    e->compass.gyro_bias_before = e->gyro_bias;
}

/* Inflate each error that a faulty IMU could have caused, and trust it less for a while. */
void rl_doubt_imu(rl_estimator *e) {
    rl_covariance *c = &e->covariance;
    rl_remember_gyro_bias(e);
    e->imu_doubt = 1.0f;
    rl_inflate(c, POSITION, RESET_POSITION);
    rl_inflate(c, VELOCITY, RESET_VELOCITY);
    rl_inflate(c, ATTITUDE, RESET_ATTITUDE);
    rl_inflate(c, GYRO_BIAS, RESET_GYRO_BIAS);
    rl_inflate(c, ACCELEROMETER_BIAS, RESET_ACCELEROMETER_BIAS);
}
