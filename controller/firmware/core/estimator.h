/* The functions that the estimator's files share. internal.h has those of the rest of the core. */
#ifndef RL_ESTIMATOR_H
#define RL_ESTIMATOR_H

#include "rotation.h"
#include "types.h"

#define LENGTH(array) ((int)(sizeof(array) / sizeof((array)[0])))

static inline int32_t smaller(int32_t a, int32_t b) { return b < a ? b : a; }
static inline int32_t larger(int32_t a, int32_t b) { return b > a ? b : a; }

#define MAX_TICKS (INT32_MAX - 1) /* the counters stop here */
static inline int32_t next_count(int32_t count) { return smaller(count + 1, MAX_TICKS); }

/* covariance.c */
enum { POSITION = 0, VELOCITY = 3, ATTITUDE = 6, GYRO_BIAS = 9, ACCELEROMETER_BIAS = 12 };
enum { GNSS_BIAS = 15, BAROMETER_BIAS = 18, WIND = GNSS_BIAS /* while drag is fused */ };
enum { SIZE_WITHOUT_GNSS = 15, SIZE_WITH_GNSS = 19 };
#define INNOVATION_GATE 5.0f /* standard deviations */
static inline rl_vec3 block(const float *row, int start) { return vec3(row[start], row[start + 1], row[start + 2]); }
static inline void set_block(float *row, int start, rl_vec3 value) {
    row[start] = value.x;
    row[start + 1] = value.y;
    row[start + 2] = value.z;
}
void rl_add_variance(rl_covariance *c, int start, rl_vec3 variance);
void rl_scale_and_add_variance(rl_covariance *c, int index, float factor, float variance);
void rl_predict(rl_covariance *c, float dt, const rl_mat3 *rotation, rl_vec3 delta_velocity);
void rl_set_observations(rl_covariance *c, int i, int j, int k, rl_vec3 jacobian, rl_vec3 residual, rl_vec3 variance);
float rl_normalized_innovation(const rl_covariance *c, const rl_observation *o);
int rl_update(rl_covariance *c, int count);

/* history.c */
enum { HISTORY_LENGTH = LENGTH(((rl_imu_history *)0)->entries) }; /* a power of two */
typedef struct { rl_vec3 gyro, accelerometer; } rl_imu_bias;
typedef struct { float angle, velocity; } rl_extra_variance;
void rl_record_increment(rl_imu_history *history, int32_t stride, rl_vec3 delta_angle, rl_vec3 delta_velocity);
void rl_integrate(const rl_parameters *p, rl_navigation_state *m, const rl_imu_bias *bias, rl_vec3 delta_angle,
                  rl_vec3 delta_velocity, float dt);
rl_vec3 rl_gyro_at(const rl_parameters *p, const rl_imu_history *history, int32_t age);
rl_extra_variance rl_replay(const rl_parameters *p, const rl_imu_history *history, rl_navigation_state *m, rl_imu_bias bias,
                            int32_t age, int32_t new_age);

/* spikes.c */
#define LONGEST_SPIKE 12 /* readings; a jump that lasts longer is real */
void rl_start_spike_filter(rl_spike_filter *s, rl_vec3 reading);
int rl_has_many_spikes(const rl_spike_filter *s);
void rl_filter_spikes(rl_spike_filter *s, rl_vec3 reading, float interval, float limit, int32_t longest, int contact);

/* heading_check.c */
void rl_follow_correction(rl_heading_check *h, float angle, rl_vec3 acceleration);
rl_quat rl_heading_error(rl_heading_check *h, rl_vec3 velocity, float variance, float dt);

/* inertial.c */
static inline rl_imu_bias imu_bias(const rl_estimator *e) { return (rl_imu_bias){e->gyro_bias, e->accelerometer_bias}; }
int32_t rl_to_ticks(const rl_parameters *p, float time);
int rl_is_unaided(const rl_parameters *p, const rl_estimator *e);
const rl_navigation_state *rl_motion_at(const rl_parameters *p, rl_estimator *e, int32_t age);
void rl_advance_horizon(const rl_parameters *p, rl_estimator *e, int32_t age);
void rl_move_origin(rl_estimator *e);
void rl_apply_correction(const rl_parameters *p, rl_estimator *e);

/* imu.c */
void rl_read_imu(const rl_parameters *p, rl_estimator *e, const rl_imu_reading *imu);
void rl_integrate_imu(const rl_parameters *p, rl_estimator *e);
void rl_predict_present(const rl_parameters *p, rl_estimator *e);

/* resets.c */
#define RESET_GYRO_BIAS 0.05f /* rad/s; the standard deviation that a reset adds */
int rl_fuse(rl_estimator *e, rl_sensor_status *status, int count, int32_t timeout);
void rl_inflate(rl_covariance *c, int start, float sigma);
void rl_inflate_by_residual(rl_covariance *c, int start, rl_vec3 residual);
void rl_remember_gyro_bias(rl_estimator *e);
void rl_doubt_imu(rl_estimator *e);

/* compass.c */
int rl_strength_is_wrong(const rl_parameters *p, rl_vec3 measured);
void rl_doubt_heading(rl_estimator *e);
void rl_reset_heading(rl_estimator *e, rl_quat turn);
void rl_fuse_magnetometer(const rl_parameters *p, rl_estimator *e, const rl_magnetometer_reading *magnetometer,
                          const rl_navigation_state *past, float lead);

/* aiding.c */
void rl_fuse_mocap(const rl_parameters *p, rl_estimator *e, const rl_mocap_reading *mocap, const rl_navigation_state *past);
void rl_move_fix_to_center(const rl_parameters *p, rl_estimator *e, const rl_navigation_state *past, int32_t age);
void rl_fuse_gnss(const rl_parameters *p, rl_estimator *e, const rl_gnss_reading *gnss, const rl_navigation_state *past);
int rl_fuse_ground_height(rl_estimator *e);
int rl_fuse_zero_rate(const rl_parameters *p, rl_estimator *e);
void rl_fuse_barometer(const rl_parameters *p, rl_estimator *e, const rl_barometer_reading *barometer,
                       const rl_navigation_state *past, float lead);

/* drag.c */
int rl_average_drag(const rl_parameters *p, rl_estimator *e);
void rl_fuse_drag(const rl_parameters *p, rl_estimator *e);
void rl_stop_drag_fusion(const rl_parameters *p, rl_estimator *e);

/* alignment.c */
void rl_initialize(const rl_parameters *p, rl_estimator *e);

/* waiting.c */
enum { POSITION_SENSOR = 0, BAROMETER = 1, SENSOR_COUNT = 3 }; /* the last turn is the magnetometer's */
int rl_is_new(rl_sensor_status *status, const rl_noise *noise, rl_vec3 reading);
void rl_hold_readings(const rl_parameters *p, rl_estimator *e, const rl_sensors *sensors);
int32_t rl_earliest_horizon_age(const rl_parameters *p, const rl_estimator *e);
int32_t rl_take_reading(const rl_parameters *p, rl_estimator *e);

/* estimator.c */
void rl_estimate(const rl_parameters *p, rl_estimator *e, const rl_sensors *sensors);

/* health.c */
int32_t rl_sensor_failsafe(const rl_parameters *p, const rl_estimator *e);

#endif
