/* The functions that the core's files share. Each file and function has a Python counterpart of the
 * same name in controller/core, whose comments give the reasons. */
#ifndef RL_INTERNAL_H
#define RL_INTERNAL_H

#include "estimator.h"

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
int rl_allocate(const rl_rotors *rotors, rl_demand demand, float speeds[4]);
rl_demand rl_rotor_wrench(const rl_rotors *rotors, const float speeds[4]);

/* supply.c */
void rl_read_battery(rl_parameters *p, rl_supply *supply, const rl_battery_reading *reading);
int rl_is_battery_low(const rl_parameters *p, const rl_supply *supply);
float rl_command_for(const rl_parameters *p, const rl_supply *supply, float speed);
float rl_speed_of(const rl_parameters *p, const rl_supply *supply, float command);

/* compensation.c */
typedef struct { float drag, axial; rl_vec3 disturbance, disturbance_rate; float thrust; } rl_force_estimate;
static inline int has_force_observer(const rl_parameters *p) { return p->compensation && p->gains.force_observer > 0.0f; }
void rl_init_motor_model(const rl_parameters *p, rl_compensator *c, int grounded);
void rl_step_motor_model(const rl_parameters *p, rl_compensator *c, const rl_supply *supply, const rl_command *command);
rl_demand rl_lag_compensation(const rl_parameters *p, const rl_compensator *c, rl_demand demand);
rl_force_estimate rl_update_observers(const rl_parameters *p, rl_compensator *c, const rl_state *state, int on_ground);
void rl_reset_observers_on_ground(rl_compensator *c, const rl_state *state);

/* compensated_law.c */
rl_vec3 rl_limit_force(const rl_parameters *p, rl_vec3 force, float axial, float max_tilt_tangent,
                       rl_vec3 *derivative_scale);
void rl_tilt_first(const rl_parameters *p, const rl_state *state, rl_desired *desired);
rl_desired rl_compensated_law(const rl_parameters *p, const rl_state *state, const rl_setpoint *setpoint,
                              const rl_force_estimate *forces, float max_tilt_tangent);

/* land_detector.c */
int rl_is_near_ground(const rl_parameters *p, const rl_estimator *e);
int rl_asks_for_ground(const rl_parameters *p, const rl_setpoint *setpoint);
int rl_is_standing(const rl_land_detector *d);
void rl_reset_land_detector(const rl_parameters *p, rl_land_detector *d, const rl_state *state,
                            const rl_setpoint *setpoint);
void rl_detect_takeoff(const rl_parameters *p, rl_land_detector *d, const rl_estimator *e, const rl_setpoint *setpoint,
                       float thrust);
void rl_detect_landing(const rl_parameters *p, rl_land_detector *d, const rl_estimator *e, const rl_setpoint *setpoint,
                       float thrust);

/* The standard deviation of the error at `start`, along z. */
static inline float vertical_sigma(const rl_estimator *e, int start) {
    return square_root(e->covariance.matrix[start + 2][start + 2]);
}

/* descent.c */
int rl_fails_to_follow(const rl_parameters *p, const rl_state *state, const rl_setpoint *setpoint);
void rl_start_descent(rl_descent *descent, const rl_setpoint *followed, const rl_state *state);
void rl_advance_descent(const rl_parameters *p, rl_descent *descent, const rl_estimator *e, const rl_landing *landing,
                        rl_vec3 goal);
void rl_follow_descent(const rl_descent *descent, rl_setpoint *setpoint);

/* modes.c */
void rl_choose_mode(const rl_parameters *p, rl_modes *m, const rl_estimator *e, const rl_supply *supply,
                    const rl_setpoint *requested, float thrust);

/* step.c */
int rl_begin_tick(rl_core *self, const rl_sensors *sensors, const rl_setpoint *setpoint);
void rl_end_tick(rl_core *self, const rl_sensors *sensors, rl_command *command);

#endif
