/* What the core's files call in each other. Each file and function has a Python twin of the same
 * name in controller/core, whose comments give the reasons. */
#ifndef RL_INTERNAL_H
#define RL_INTERNAL_H

#include "rotation.h"
#include "types.h"

#define LENGTH(array) ((int)(sizeof(array) / sizeof((array)[0])))

/* covariance.c */
enum { POSITION = 0, VELOCITY = 3, ATTITUDE = 6, GYRO_BIAS = 9, ACCELEROMETER_BIAS = 12 };
enum { GNSS_BIAS = 15, BAROMETER_BIAS = 18, WITHOUT_GNSS = 15, WITH_GNSS = 19 };
static inline rl_vec3 block(const float *row, int at) { return vec3(row[at], row[at + 1], row[at + 2]); }
void rl_widen(rl_covariance *c, int start, rl_vec3 variance);
void rl_relax(rl_covariance *c, int index, float keep, float variance);
void rl_predict(rl_covariance *c, float dt, const rl_mat3 *rotation, rl_vec3 impulse);
void rl_observe(rl_covariance *c, int i, int j, int k, rl_vec3 weights, rl_vec3 residual, rl_vec3 variance);
int rl_update(rl_covariance *c, int count);

/* history.c */
typedef struct { rl_vec3 position, velocity; rl_quat attitude; } rl_past;
void rl_remember(rl_imu_history *history, int32_t stride, rl_vec3 velocity, rl_vec3 turn);
rl_past rl_rewind(const rl_imu_history *history, const rl_state *state, float age, float period);

/* inertial.c */
void rl_tick(rl_watch *watch);
int rl_is_new(rl_watch *watch, const rl_noise *noise, rl_vec3 value);
void rl_propagate(const rl_parameters *p, rl_estimator *e);
void rl_correct(rl_estimator *e);

/* aiding.c */
void rl_fuse_mocap(const rl_parameters *p, rl_estimator *e, const rl_mocap_reading *mocap);
void rl_fuse_gnss(const rl_parameters *p, rl_estimator *e, const rl_gnss_reading *gnss);
void rl_fuse_barometer(const rl_parameters *p, rl_estimator *e, const rl_barometer_reading *barometer);
void rl_fuse_magnetometer(const rl_parameters *p, rl_estimator *e, const rl_magnetometer_reading *magnetometer);

/* estimator.c */
void rl_estimate(const rl_parameters *p, rl_estimator *e, const rl_sensors *sensors);

/* position_law.c */
typedef struct { float drag, axial; rl_vec3 unknown, unknown_rate; float thrust; } rl_force_estimate;
typedef struct { float thrust; rl_quat attitude; rl_vec3 angular_velocity, angular_acceleration; } rl_desired;
rl_desired rl_position_law(const rl_parameters *p, const rl_state *state, const rl_setpoint *setpoint,
                           const rl_force_estimate *air, int level);

/* attitude_law.c */
rl_vec3 rl_attitude_law(const rl_parameters *p, const rl_state *state, const rl_desired *desired, rl_vec3 unknown);
void rl_tilt_first(const rl_parameters *p, const rl_state *state, rl_desired *desired);

/* allocation.c */
int rl_allocate(const rl_rotors *rotors, rl_demand demand, float motors[4]);
rl_demand rl_rotor_wrench(const rl_rotors *rotors, const float speeds[4]);

/* compensation.c */
void rl_start_motors(const rl_parameters *p, rl_compensator *c);
void rl_track_motors(const rl_parameters *p, rl_compensator *c, const rl_command *command);
rl_demand rl_overdrive(const rl_parameters *p, const rl_compensator *c, rl_demand demand);
rl_force_estimate rl_observe_forces(const rl_parameters *p, rl_compensator *c, const rl_state *state, int on_ground);
void rl_stand(rl_compensator *c, const rl_state *state);

/* modes.c */
#define SPOOL_TIME 0.5f /* s from idle to hover thrust */
void rl_choose_mode(const rl_parameters *p, rl_modes *m, const rl_estimator *e, const rl_setpoint *asked, float thrust);

#endif
