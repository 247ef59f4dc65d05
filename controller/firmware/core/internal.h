/* The functions that the core's files share. Each file and function has a Python counterpart of the
 * same name in controller/core, whose comments give the reasons. */
#ifndef RL_INTERNAL_H
#define RL_INTERNAL_H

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

/* position_law.c. Its smallest functions are here, so that compensated_law.c can inline them too. */
typedef struct { float thrust; rl_quat attitude; rl_vec3 angular_velocity, angular_acceleration; } rl_desired;
typedef struct { rl_vec3 k_r, k_v; } rl_feedback_gains;
typedef struct { rl_vec3 value, rate, acceleration; } rl_with_derivatives;
rl_desired rl_position_law(const rl_parameters *p, const rl_state *state, const rl_setpoint *setpoint);
rl_desired rl_point_thrust(float thrust, const rl_with_derivatives *force, const rl_state *state,
                           const rl_setpoint *setpoint);

static inline rl_feedback_gains feedback_gains(rl_vec3 position, rl_vec3 velocity) {
    return (rl_feedback_gains){mul(position, velocity), add(position, velocity)};
}

/* a_d - k_v e_v - k_r e_r or, given the derivatives of these three, its derivative. */
static inline rl_vec3 pd_law(rl_feedback_gains k, rl_vec3 feed_forward, rl_vec3 error, rl_vec3 error_rate) {
    return sub(sub(feed_forward, mul(k.k_v, error_rate)), mul(k.k_r, error));
}

static inline rl_vec3 body_z_rate(const rl_state *state) {
    return rl_rotate(state->attitude, cross(state->angular_velocity, E3));
}

/* attitude_law.c */
rl_vec3 rl_attitude_law(const rl_parameters *p, const rl_state *state, const rl_desired *desired, rl_vec3 disturbance);

/* E, the rotation from `desired` to `actual` the short way round; its vector part is e_R. */
static inline rl_quat attitude_error(rl_quat actual, rl_quat desired) {
    return shortest_rotation(rl_multiply(conjugate(desired), actual));
}

/* allocation.c */
int rl_allocate(const rl_rotors *rotors, rl_demand demand, float motors[4]);
rl_demand rl_rotor_wrench(const rl_rotors *rotors, const float speeds[4]);

/* compensation.c */
typedef struct { float drag, axial; rl_vec3 disturbance, disturbance_rate; float thrust; } rl_force_estimate;
void rl_init_motor_model(const rl_parameters *p, rl_compensator *c, int grounded);
void rl_step_motor_model(const rl_parameters *p, rl_compensator *c, const rl_command *command);
rl_demand rl_lag_compensation(const rl_parameters *p, const rl_compensator *c, rl_demand demand);
rl_force_estimate rl_update_observers(const rl_parameters *p, rl_compensator *c, const rl_state *state, int on_ground);
void rl_reset_observers_on_ground(rl_compensator *c, const rl_state *state);

/* compensated_law.c */
rl_desired rl_compensated_law(const rl_parameters *p, const rl_state *state, const rl_setpoint *setpoint,
                              const rl_force_estimate *forces, int on_ground);

/* modes.c */
#define SPOOL_TIME 0.5f /* s from idle to hover thrust */
void rl_choose_mode(const rl_parameters *p, rl_modes *m, const rl_estimator *e, const rl_setpoint *requested,
                    float thrust);

#endif
