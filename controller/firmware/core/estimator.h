/* The functions that the estimator's files share. internal.h has those of the rest of the core. */
#ifndef RL_ESTIMATOR_H
#define RL_ESTIMATOR_H

#include "rotation.h"
#include "types.h"

#define LENGTH(array) ((int)(sizeof(array) / sizeof((array)[0])))

/* covariance.c */
enum { POSITION = 0, VELOCITY = 3, ATTITUDE = 6, GYRO_BIAS = 9, ACCELEROMETER_BIAS = 12 };
enum { GNSS_BIAS = 15, BAROMETER_BIAS = 18 };
enum { SIZE_WITHOUT_GNSS = 15, SIZE_WITH_GNSS = 19 };
static inline rl_vec3 block(const float *row, int start) { return vec3(row[start], row[start + 1], row[start + 2]); }
void rl_add_variance(rl_covariance *c, int start, rl_vec3 variance);
void rl_scale_and_add_variance(rl_covariance *c, int index, float factor, float variance);
void rl_predict(rl_covariance *c, float dt, const rl_mat3 *rotation, rl_vec3 delta_velocity);
void rl_set_observations(rl_covariance *c, int i, int j, int k, rl_vec3 jacobian, rl_vec3 residual, rl_vec3 variance);
int rl_update(rl_covariance *c, int count);

/* history.c */
typedef struct { rl_vec3 position, velocity; rl_quat attitude; } rl_past;
void rl_record_increment(rl_imu_history *history, int32_t stride, rl_vec3 delta_velocity, rl_vec3 delta_angle);
rl_past rl_past_state(const rl_imu_history *history, const rl_state *state, float age, float period);

/* inertial.c */
#define MAX_TICKS (INT32_MAX - 1) /* the counters stop here */
void rl_count_tick(rl_sensor_status *status);
int rl_is_new(rl_sensor_status *status, const rl_noise *noise, rl_vec3 reading);
void rl_propagate(const rl_parameters *p, rl_estimator *e);
void rl_apply_correction(rl_estimator *e);

/* aiding.c */
void rl_fuse_mocap(const rl_parameters *p, rl_estimator *e, const rl_mocap_reading *mocap);
void rl_fuse_gnss(const rl_parameters *p, rl_estimator *e, const rl_gnss_reading *gnss);
void rl_fuse_barometer(const rl_parameters *p, rl_estimator *e, const rl_barometer_reading *barometer);
void rl_fuse_magnetometer(const rl_parameters *p, rl_estimator *e, const rl_magnetometer_reading *magnetometer);

/* estimator.c */
void rl_estimate(const rl_parameters *p, rl_estimator *e, const rl_sensors *sensors);

/* health.c */
int32_t rl_sensor_failsafe(const rl_parameters *p, const rl_estimator *e);

#endif
