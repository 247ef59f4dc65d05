/* rotorloop's C interface: the built-in flight core, and the way to plug in your own.
 *
 * SI units and radians. World: x east, y north, z up. Body: x forward, y left, z up.
 * Rotors: front right and rear left turn counter-clockwise; front left and rear right, clockwise.
 * Every field is one or more 32-bit words. Count time by `tick`: `t` is only a float here.
 */
#ifndef ROTORLOOP_H
#define ROTORLOOP_H

#include <stdint.h>

#ifdef __cplusplus
extern "C" {
#endif

typedef int32_t rl_flag; /* 0 or 1 */
typedef struct { float x, y, z; } rl_vec3;
typedef struct { float w, x, y, z; } rl_quat;
typedef struct { rl_vec3 x, y, z; } rl_mat3; /* by rows */

/* Generated from the Python definitions by headers.py. */

#define RL_VERSION 1

enum {
    RL_MODE_DISARMED = 0,
    RL_MODE_TAKEOFF = 1,
    RL_MODE_MISSION = 2,
    RL_MODE_HOLD = 3,
    RL_MODE_LAND = 4,
    RL_MODE_ARMED = 5,
};

enum {
    RL_FAILSAFE_NONE = 0,
    RL_FAILSAFE_POSITION_LOST = 1,
    RL_FAILSAFE_IMU_LOST = 2,
    RL_FAILSAFE_GEOFENCE = 3,
    RL_FAILSAFE_CRASH = 4,
    RL_FAILSAFE_NOT_FINITE = 5,
};

typedef struct {
    rl_flag present;
    float age; /* s; since it was measured */
    rl_vec3 position; /* m; world */
    rl_vec3 velocity; /* m/s; world */
    rl_quat attitude; /* w, x, y, z; body to world */
    rl_vec3 angular_velocity; /* rad/s; body */
} rl_state_reading;

typedef struct {
    rl_flag present;
    float age; /* s; since it was measured */
    rl_vec3 gyro; /* rad/s; body; the mean since the last reading */
    rl_vec3 accelerometer; /* m/s^2; body; specific force, likewise */
} rl_imu_reading;

typedef struct {
    rl_flag present;
    float age; /* s; since it was measured */
    rl_vec3 position; /* m; world */
    rl_quat attitude; /* w, x, y, z; body to world */
} rl_mocap_reading;

typedef struct {
    rl_flag present;
    float age; /* s; since it was measured */
    rl_vec3 position; /* m; world */
    rl_vec3 velocity; /* m/s; world */
} rl_gnss_reading;

typedef struct {
    rl_flag present;
    float age; /* s; since it was measured */
    float altitude; /* m */
} rl_barometer_reading;

typedef struct {
    rl_flag present;
    float age; /* s; since it was measured */
    rl_vec3 field; /* T; body */
} rl_magnetometer_reading;

/* The controller's answer to one `sensors` message. */
typedef struct {
    float t; /* s; that message's */
    int32_t tick; /* that message's */
    float motors[4]; /* each rotor's speed as a fraction of its maximum */
    float thrust; /* N; the demand before allocation; only ideal rotors use it */
    rl_vec3 moment; /* N m; body; likewise */
    int32_t mode; /* the mode that the controller is in */
    int32_t failsafe; /* why it has left the mission, or 0 */
} rl_command;

typedef struct {
    rl_flag present;
    rl_command command; /* the answer that was really given, for a model of the motors */
} rl_replayed;

typedef struct {
    rl_flag present;
    rl_quat orientation; /* w, x, y, z; body to world */
    rl_vec3 angular_velocity; /* rad/s; in the desired body frame */
    rl_vec3 angular_acceleration; /* rad/s^2 */
} rl_attitude_setpoint;

typedef struct {
    rl_flag present;
    rl_vec3 position; /* 1/s */
    rl_vec3 velocity; /* 1/s */
    rl_vec3 attitude; /* 1/s */
    rl_vec3 rate; /* 1/s */
} rl_tuning;

typedef struct {
    int32_t mode; /* the mode that guidance asks for */
    rl_vec3 position; /* m; world */
    rl_vec3 velocity; /* m/s; world */
    rl_vec3 acceleration; /* m/s^2 */
    rl_vec3 jerk; /* m/s^3 */
    rl_vec3 snap; /* m/s^4 */
    float yaw; /* rad; counter-clockwise from east, not wrapped */
    float yaw_rate; /* rad/s */
    float yaw_acceleration; /* rad/s^2 */
    rl_attitude_setpoint attitude; /* if there, follow this and not the position */
    rl_tuning gains; /* there only at a tick at which the operator changes them */
} rl_setpoint;

/* All that a controller is told at one tick. A sensor is there only with a new reading. */
typedef struct {
    float t; /* s; simulated time */
    int32_t tick; /* control ticks since the start */
    rl_state_reading state;
    rl_imu_reading imu;
    rl_mocap_reading mocap;
    rl_gnss_reading gnss;
    rl_barometer_reading barometer;
    rl_magnetometer_reading magnetometer;
    rl_replayed replayed; /* there only under `replay` */
    rl_setpoint setpoint;
} rl_sensors;

/* What a user's controller is told before tick 0: the scenario's `vehicle`, never the truth. */
typedef struct {
    float t; /* s; simulated time */
    float period; /* s; one control tick */
    int32_t delay; /* control ticks from a reading to its command */
    float gravity; /* m/s^2 */
    float mass; /* kg */
    rl_mat3 inertia; /* kg m^2; on the wire, nine numbers row by row */
    float arm; /* m; from the centre to each rotor, in an X */
    float thrust_coefficient; /* N s^2; in this flight's air */
    float torque_coefficient; /* N m s^2 */
    float max_speed; /* rad/s; a rotor's, at a command of 1 */
    rl_tuning gains; /* the scenario's `controller.gains` */
} rl_vehicle;

/* The estimated state of the rigid body. */
typedef struct {
    rl_vec3 position; /* m, world */
    rl_vec3 velocity; /* m/s, world */
    rl_quat attitude;
    rl_vec3 angular_velocity; /* rad/s, body */
} rl_state;

/* What a control law asks of the rotors. */
typedef struct {
    float thrust; /* N; along body z */
    rl_vec3 moment; /* N m; body */
} rl_demand;

/* End of the generated part. */

/* Your own controller, for `--controller`. Write RL_CONTROLLER(your_state_type); once, and define
 * one of these two functions. `self` is your state, zeroed before the first call. */

/* The control law alone, between our estimator and our allocation. Called while armed. */
void rl_law(void *self, const rl_vehicle *vehicle, const rl_state *state,
            const rl_setpoint *setpoint, rl_demand *demand);

/* The whole core. `command` comes with its tick and the setpoint's mode, and is otherwise zero. */
void rl_control(void *self, const rl_vehicle *vehicle, const rl_sensors *sensors,
                const rl_setpoint *setpoint, rl_command *command);

extern const uint32_t rl_controller[2];
#define RL_CONTROLLER(state_type) const uint32_t rl_controller[2] = {RL_VERSION, sizeof(state_type)}

/* The built-in core. It uses no heap, no globals and no operating system. */

typedef struct rl_core rl_core;
typedef struct rl_parameters rl_parameters; /* `rotorloop firmware export` writes a vehicle's */

/* Room for one core, to be allocated by the caller. */
#define RL_CORE_SIZE 5120
typedef union { float align; unsigned char bytes[RL_CORE_SIZE]; } rl_core_memory;

/* Identifies the layout of the core and its parameters, which may change in any release. */
uint32_t rl_core_layout(void);

/* Copies `parameters`. */
rl_core *rl_core_init(rl_core_memory *memory, const rl_parameters *parameters);

/* Call it once per control tick, with `present` set on the readings that are new. */
void rl_core_step(rl_core *self, const rl_sensors *sensors, const rl_setpoint *setpoint,
                  rl_command *command);

#ifdef __cplusplus
}
#endif
#endif
