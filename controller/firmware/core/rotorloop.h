/* rotorloop's C interface: the built-in flight core, and the way to plug in your own.
 *
 * SI units and radians. World: x east, y north, z up. Body: x forward, y left, z up.
 * Rotors of the X frame: front right and rear left turn counter-clockwise; front left and rear
 * right, clockwise. rl_input describes any other frame.
 * Every field is one or more 32-bit words. Count time by `tick`: `t` is only a float here.
 */
#ifndef ROTORLOOP_H
#define ROTORLOOP_H

#include <stdint.h>

#ifdef __cplusplus
extern "C" {
#endif
#ifdef __GNUC__ /* rotorloop looks these names up, also in a build with -fvisibility=hidden */
#pragma GCC visibility push(default)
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
    RL_FAILSAFE_HEADING_LOST = 6,
    RL_FAILSAFE_LOW_BATTERY = 7,
    RL_FAILSAFE_AUTOPILOT = 8,
};

/* A direct measurement of the full state. */
typedef struct {
    rl_flag present;
    float age; /* s; time since this reading was measured */
    rl_vec3 position; /* m; position in the world frame */
    rl_vec3 velocity; /* m/s; velocity in the world frame */
    rl_quat attitude; /* w, x, y, z; quaternion from the body frame to the world frame */
    rl_vec3 angular_velocity; /* rad/s; angular velocity in the body frame */
} rl_state_reading;

/* A reading of the inertial measurement unit. */
typedef struct {
    rl_flag present;
    float age; /* s; time since this reading was measured */
    rl_vec3 gyro; /* rad/s; mean body-frame angular velocity since the last reading */
    rl_vec3 accelerometer; /* m/s^2; mean body-frame specific force since the last reading */
} rl_imu_reading;

/* A pose from motion capture. */
typedef struct {
    rl_flag present;
    float age; /* s; time since this reading was measured */
    rl_vec3 position; /* m; position in the world frame */
    rl_quat attitude; /* w, x, y, z; quaternion from the body frame to the world frame */
} rl_mocap_reading;

/* A satellite navigation fix, in the world frame. */
typedef struct {
    rl_flag present;
    float age; /* s; time since this reading was measured */
    rl_vec3 position; /* m; position in the world frame */
    rl_vec3 velocity; /* m/s; velocity in the world frame */
} rl_gnss_reading;

/* A barometric altitude. */
typedef struct {
    rl_flag present;
    float age; /* s; time since this reading was measured */
    float altitude; /* m; height above z = 0 */
} rl_barometer_reading;

/* A reading of the magnetometer. */
typedef struct {
    rl_flag present;
    float age; /* s; time since this reading was measured */
    rl_vec3 field; /* T; magnetic field in the body frame */
} rl_magnetometer_reading;

/* The controller's answer to one `sensors` message. */
typedef struct {
    float t; /* s; simulated time of the `sensors` message that this command answers */
    int32_t tick; /* tick of the `sensors` message that this command answers */
    float motors[4]; /* command of each motor, from 0 to 1; on an ideal supply, speed over its maximum */
    float thrust; /* N; total thrust demanded before motor mixing; only ideal rotors use it */
    rl_vec3 moment; /* N m; body moment demanded before motor mixing; only ideal rotors use it */
    int32_t mode; /* code of the flight mode that the controller is in */
    int32_t failsafe; /* code of the active failsafe, or 0 for none */
} rl_command;

/* What the logged controller did at this tick, when a log is replayed. */
typedef struct {
    rl_flag present;
    rl_command command; /* the logged command for this tick, to drive a model of the motors */
} rl_replayed;

/* A desired attitude and its first two derivatives. */
typedef struct {
    rl_flag present;
    rl_quat orientation; /* w, x, y, z; desired attitude, as a quaternion from body to world */
    rl_vec3 angular_velocity; /* rad/s; desired angular velocity, in the desired body frame */
    rl_vec3 angular_acceleration; /* rad/s^2; derivative of the desired angular velocity */
} rl_attitude_setpoint;

/* The gains of the built-in control law, one for each axis. */
typedef struct {
    rl_flag present;
    rl_vec3 position; /* 1/s; gain from position error to velocity */
    rl_vec3 velocity; /* 1/s; gain from velocity error to acceleration */
    rl_vec3 attitude; /* 1/s; gain from attitude error to angular velocity */
    rl_vec3 rate; /* 1/s; gain from angular velocity error to angular acceleration */
} rl_tuning;

/* The reference that guidance gives the controller at one tick. */
typedef struct {
    int32_t mode; /* code of the flight mode that guidance requests */
    rl_vec3 position; /* m; desired position in the world frame */
    rl_vec3 velocity; /* m/s; desired velocity in the world frame */
    rl_vec3 acceleration; /* m/s^2; desired acceleration in the world frame */
    rl_vec3 jerk; /* m/s^3; third derivative of the desired position */
    rl_vec3 snap; /* m/s^4; fourth derivative of the desired position */
    float yaw; /* rad; desired heading, counter-clockwise from east, not wrapped to one turn */
    float yaw_rate; /* rad/s; first derivative of the desired heading */
    float yaw_acceleration; /* rad/s^2; second derivative of the desired heading */
    rl_attitude_setpoint attitude; /* if present, track this attitude instead of the position */
    rl_tuning gains; /* new gains; present only at a tick at which the operator changes them */
} rl_setpoint;

/* A reading of the battery's voltmeter and ammeter. */
typedef struct {
    rl_flag present;
    float age; /* s; time since this reading was measured */
    float voltage; /* V; voltage of the whole pack, under its load */
    float current; /* A; current that the pack delivers */
} rl_battery_reading;

/* A controller's whole input at one tick. A sensor is present only if it has a new reading. */
typedef struct {
    float t; /* s; simulated time */
    int32_t tick; /* number of control ticks since the start of the flight */
    rl_state_reading state; /* measurement of the full state, in the `state` suite */
    rl_imu_reading imu; /* gyro and accelerometer, in the `mocap` and `gnss` suites */
    rl_mocap_reading mocap; /* pose from motion capture, in the `mocap` suite */
    rl_gnss_reading gnss; /* satellite position and velocity, in the `gnss` suite */
    rl_barometer_reading barometer; /* barometric altitude, in the `gnss` suite */
    rl_magnetometer_reading magnetometer; /* magnetic field, in the `gnss` suite */
    rl_replayed replayed; /* present only under `rotorloop replay` */
    rl_setpoint setpoint; /* the reference that the controller should track */
} rl_sensors;

/* Sent to a controller before tick 0: the scenario's `vehicle`, never `plant.vehicle`. */
typedef struct {
    float t; /* s; simulated time */
    float period; /* s; length of one control tick */
    int32_t delay; /* number of control ticks from a sensor reading until its command acts */
    float gravity; /* m/s^2; gravitational acceleration */
    float mass; /* kg; total mass of the vehicle */
    rl_mat3 inertia; /* kg m^2; inertia matrix in the body frame, sent as nine numbers row by row */
    float arm; /* m; distance to each rotor in an X layout; in another, to the farthest */
    float thrust_coefficient; /* N s^2; rotor thrust over speed squared, in this flight's air */
    float torque_coefficient; /* N m s^2; rotor torque over speed squared, in this flight's air */
    float max_speed; /* rad/s; rotor speed at a motor command of 1 */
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
 * one of these two functions. `self` is your state. Before the first call it is zeroed, and in C++
 * its default constructor runs, if it has one. */

/* The control law alone, between our estimator and our allocation. Called while armed. */
void rl_law(void *self, const rl_vehicle *vehicle, const rl_state *state,
            const rl_setpoint *setpoint, rl_demand *demand);

/* The whole core. `command` comes with its tick and the setpoint's mode, and is otherwise zero. */
void rl_control(void *self, const rl_vehicle *vehicle, const rl_sensors *sensors,
                const rl_setpoint *setpoint, rl_command *command);

extern const uint32_t rl_controller[2];
void *rl_controller_state(void);
#define RL_CONTROLLER(...)                                                \
    const uint32_t rl_controller[2] = {RL_VERSION, sizeof(__VA_ARGS__)};  \
    void *rl_controller_state(void) { RL_RETURN_STATE(__VA_ARGS__); }     \
    rl_inputs rl_input = RL_SIZED(rl_inputs);                             \
    rl_outputs rl_output = RL_SIZED(rl_outputs)

/* The structs above never change. What follows carries its own size, and grows only at its end, so
 * a built controller keeps working with later releases. */

/* More inputs, which rotorloop sets before each call. Like `vehicle`, they are what the controller
 * believes. */
typedef struct {
    uint32_t size;          /* bytes; of this struct, as you compiled it */
    float t;                /* s; time of the sample */
    int32_t tick;           /* control tick of the sample */
    float law_period;       /* s; time between two calls of a law */
    float law_delay;        /* s; from a law's sample until the inner loop takes its answer */
    float motor_lag[2];     /* s; time constants of a rotor's speed, rising and falling */
    rl_vec3 drag;           /* 1/s; deceleration over airspeed, along each body axis */
    rl_vec3 quadratic_drag; /* 1/m; the same over the square of the airspeed */
    struct {                /* the scenario's `controller.limits`, and the total thrust in N */
        float tilt, speed, climb_speed, descent_speed, landing_speed, acceleration, yaw_rate;
        float min_thrust, max_thrust;
    } limits;
    rl_vec3 rotor_positions[4]; /* m; the hubs in the body frame */
    rl_vec3 rotor_axes[4];      /* unit vectors along each rotor's thrust */
    float rotor_spins[4];       /* 1 for counter-clockwise, or -1 */
    rl_vec3 center_of_mass;     /* m; in the body frame */
    float mixer[4][4];          /* by rotor: its thrust in N for 1 N, and for 1 N m about x, y and z */
    struct { rl_vec3 imu, mocap, gnss; } sensor_positions; /* m; in the body frame */
    struct { float dead_band, curvature; } throttle_curve; /* the scenario's `vehicle.motor` keys */
    struct {                    /* all zero for an ideal supply */
        float cells, capacity, resistance; /* A h; ohm */
        float rated_voltage;    /* V; at which a command of 1 gives `max_speed` */
    } battery;
    rl_battery_reading battery_reading; /* for rl_control, as a part of `sensors` */
} rl_inputs;
extern rl_inputs rl_input;

/* What an outer loop asks for. Use the three functions below to set it. */
typedef struct {
    uint32_t size;
    int32_t level; /* 0 before each call, which means that `demand` counts */
    float thrust;
    rl_vec3 vector;
    rl_quat attitude;
} rl_outputs;
extern rl_outputs rl_output;

/* A law may call one of these in place of setting `demand`. rotorloop's inner loop does the rest. */
static __inline void rl_return_rates(float thrust, rl_vec3 body_rates) { /* N; rad/s, body */
    rl_output.level = 1;
    rl_output.thrust = thrust;
    rl_output.vector = body_rates;
}
static __inline void rl_return_attitude(float thrust, rl_quat attitude) { /* N; body to world */
    rl_output.level = 2;
    rl_output.thrust = thrust;
    rl_output.attitude = attitude;
}
static __inline void rl_return_acceleration(rl_vec3 acceleration) { /* m/s^2, world; zero hovers */
    rl_output.level = 3;
    rl_output.vector = acceleration;
}

/* Optional. RL_PREVIEW(n); makes room for n rows of the setpoint's future. rl_preview.count says how
 * many the scenario's `controller.preview` gives, or 0. The first row is the present setpoint. */
typedef struct {
    float t; /* s; on the clock of rl_input.t */
    rl_vec3 position, velocity, acceleration, jerk;
    float yaw, yaw_rate;
} rl_preview_row;
typedef struct { rl_preview_row *rows; uint32_t count, capacity, row_size; } rl_preview_table;
extern rl_preview_table rl_preview;
#define RL_PREVIEW(capacity)                          \
    static rl_preview_row rl_preview_rows[capacity];  \
    rl_preview_table rl_preview = {rl_preview_rows, 0, capacity, sizeof(rl_preview_row)}

/* Optional. List global or static floats, and rotorloop sets the parameters between two calls and
 * logs the signals after each call. A parameter's first value is its default.
 *
 *     static float kp = 6.0f, weights[2] = {1.0f, 0.1f};
 *     static rl_vec3 error;
 *     RL_PARAMETERS(RL_FLOATS("kp", &kp, 1), RL_FLOATS("weights", weights, 2));
 *     RL_SIGNALS(RL_FLOATS("error", &error.x, 3));
 */
typedef struct { const char *name; float *values; uint32_t count; } rl_variable;
typedef struct { uint32_t item_size, count; const rl_variable *items; } rl_variable_table;
extern const rl_variable_table rl_parameter_table, rl_signal_table;

#if defined(__cplusplus) || __STDC_VERSION__ < 201112L
#define RL_FLOATS(name, pointer, count) {name, pointer, count}
#else /* a pointer to a double, an int or a const does not compile */
#define RL_FLOATS(name, pointer, count) {name, _Generic(pointer, float *: pointer), count}
#endif
#define RL_TABLE(table, ...)                                    \
    static const rl_variable table##_items[] = {__VA_ARGS__};   \
    const rl_variable_table table = {sizeof(rl_variable), sizeof table##_items / sizeof(rl_variable), table##_items}
#define RL_PARAMETERS(...) RL_TABLE(rl_parameter_table, __VA_ARGS__)
#define RL_SIGNALS(...) RL_TABLE(rl_signal_table, __VA_ARGS__)

/* The parts of RL_CONTROLLER. */
#if defined(__cplusplus) && __cplusplus >= 201103L
extern "C++" {
template <class T> struct rl_holder { T state; };
template <class T, class = decltype(rl_holder<T>())> static void *rl_make_state(int) {
    static rl_holder<T> holder;
    return &holder;
}
template <class T> static void *rl_make_state(long) { /* T has no default constructor */
    alignas(T) static unsigned char bytes[sizeof(T)];
    return bytes;
}
}
#define RL_RETURN_STATE(...) return rl_make_state<__typeof__(__VA_ARGS__)>(0)
#define RL_SIZED(type) ([] { type value{}; value.size = sizeof value; return value; }())
#else
#define RL_RETURN_STATE(...)                                                                         \
    static unsigned char bytes[sizeof(__VA_ARGS__)] __attribute__((aligned(__alignof__(__VA_ARGS__)))); \
    return bytes
#define RL_SIZED(type) {.size = sizeof(type)}
#endif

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

/* With a battery, call it just before rl_core_step. It ignores a reading that is not `present`. */
void rl_core_read_battery(rl_core *self, const rl_battery_reading *reading);

/* Call it once per control tick, with `present` set on the readings that are new. */
void rl_core_step(rl_core *self, const rl_sensors *sensors, const rl_setpoint *setpoint,
                  rl_command *command);

#ifdef __GNUC__
#pragma GCC visibility pop
#endif
#ifdef __cplusplus
}
#endif
#endif
