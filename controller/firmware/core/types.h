/* The flight core's own state and parameters. Not part of the interface. */
#ifndef RL_TYPES_H
#define RL_TYPES_H

#include "rotorloop.h"

/* Generated from the Python definitions by headers.py. */

#define RL_LAYOUT 0x754a6e00u
#define RL_CORE_WORDS 975

/* In 1/s, with the thesis's symbols. */
typedef struct {
    rl_vec3 position; /* B */
    rl_vec3 velocity; /* D / m */
    rl_vec3 attitude; /* P */
    rl_vec3 rate; /* J^-1 F */
    float force_observer;
    float moment_observer;
} rl_gains;

typedef struct {
    float tilt_tangent;
    float speed; /* m/s */
    float acceleration; /* m/s^2 */
    float yaw_rate; /* rad/s */
    float thrust; /* m/s^2 */
} rl_limits;

typedef struct {
    rl_flag ideal; /* the demand acts as it is */
    float max_thrust; /* N; of one rotor */
    float idle; /* the lowest command while armed */
    float reach; /* m; from the centre to a rotor, along body x or y */
    float torque_ratio; /* m; shaft torque over thrust */
    float first_command; /* where the motors are at start-up */
    float rise; /* the share of a step up in speed that a motor covers in a tick */
    float fall;
    float reaction; /* N m; the yaw moment from changing a rotor's speed by its maximum in a tick */
    float thrust_boost; /* how far a change in demand is overdriven, to cut the motors' lag */
    rl_vec3 moment_boost;
    float lag; /* s; what is left of it then, with the delay */
    float delay_blend; /* the command delay as a first-order lag: the share covered in a tick */
} rl_rotors;

/* The air's force in the body frame, linearised about hover. */
typedef struct {
    float linear; /* 1/s; in the rotors' plane */
    float quadratic; /* 1/m */
    float axial_linear; /* 1/s; along their axis */
    float axial_quadratic; /* 1/m */
    float lift; /* 1/m; thrust gained per edgewise speed squared */
    float lift_fade; /* s^2/m^2; how that gain levels off */
} rl_drag;

/* The estimator's picture of one measured vector. */
typedef struct {
    rl_vec3 variance; /* of one reading; for the IMU, what one tick adds to its integral */
    rl_vec3 bias; /* the bias's variance at the start */
    rl_vec3 drift; /* the variance that the bias takes on per second */
    float pull; /* 1/s; how fast the bias decays */
    float range;
    rl_flag never_repeats; /* so a reading that equals the last one is stuck */
} rl_noise;

typedef struct {
    rl_flag uses_imu; /* else the sensors give the full state */
    rl_flag uses_gnss;
    rl_noise state;
    rl_noise gyro;
    rl_noise accelerometer;
    rl_noise position; /* of motion capture or GNSS */
    rl_noise velocity;
    rl_noise attitude;
    rl_noise barometer;
    rl_noise magnetometer;
    rl_vec3 magnetic_field; /* T, world */
    rl_vec3 ripple; /* (m/s)^2; the variance that vibration lays on the velocity */
    int32_t stride; /* ticks per entry of the history */
    int32_t patience; /* ticks of refused readings, after which they are believed */
} rl_filter;

typedef struct {
    int32_t position_timeout; /* ticks */
    int32_t imu_timeout; /* ticks */
    float radius; /* m */
    float ceiling; /* m */
    rl_flag has_ground;
    float impact; /* m/s^2; a specific force that only a crash gives */
} rl_failsafes;

struct rl_parameters {
    float period; /* s; one control tick */
    float gravity; /* m/s^2 */
    float mass; /* kg */
    rl_mat3 inertia; /* kg m^2 */
    rl_mat3 inverse_inertia;
    rl_vec3 home; /* m; where it starts: the geofence's centre, and what ties GNSS to the local frame */
    rl_flag starts_on_ground;
    rl_flag compensation;
    rl_gains gains;
    rl_limits limits;
    rl_rotors rotors;
    rl_drag drag;
    rl_filter filter;
    rl_failsafes failsafes;
};

typedef struct {
    int32_t mode;
    int32_t failsafe; /* stays set */
    rl_flag grounded;
    rl_flag stalled; /* it should be sinking and is not: probably touching down */
    rl_flag landed; /* so it stays disarmed while guidance still says land */
    float ground_height; /* m */
    float armed_time; /* s; counted until take-off */
    float light_time; /* s */
    float tipped_time; /* s */
    rl_setpoint setpoint; /* the one that is followed */
} rl_modes;

typedef struct {
    float speeds[4]; /* of the rotors, as fractions, once the last command acts */
    float thrust; /* m/s^2; what they give now */
    rl_vec3 moment; /* N m */
    rl_flag running;
    rl_vec3 velocity; /* m/s; where the model expects it to be */
    rl_vec3 angular_velocity; /* rad/s */
    rl_vec3 unknown_acceleration; /* m/s^2, world */
    rl_vec3 trend; /* m/s^2; how far that lags behind a force that keeps changing */
    rl_vec3 unknown_angular_acceleration; /* rad/s^2, body */
} rl_compensator;

/* One stream of readings. */
typedef struct {
    rl_vec3 last;
    int32_t unheard; /* ticks since its last new reading */
    int32_t unused; /* ticks since the filter last took one */
    int32_t doubted; /* ticks since the first of a run of refused readings; 0 if there is none */
} rl_watch;

typedef struct {
    int32_t ticks;
    rl_vec3 velocity; /* m/s, world */
    rl_vec3 turn; /* rad, world */
} rl_increment;

typedef struct {
    int32_t newest;
    rl_increment entries[32]; /* a ring */
} rl_imu_history;

/* residual = the weighted sum of at most three errors, plus noise. */
typedef struct {
    int32_t indices[3];
    rl_vec3 weights;
    float residual;
    float variance;
} rl_observation;

typedef struct {
    int32_t size;
    float matrix[19][19];
    float correction[19]; /* found, but not yet moved into the state */
    float gain[19]; /* scratch */
    rl_observation observations[3];
} rl_covariance;

typedef struct {
    rl_flag started;
    rl_state state;
    rl_vec3 gyro_bias; /* rad/s */
    rl_vec3 accelerometer_bias; /* m/s^2 */
    rl_vec3 gnss_bias; /* m */
    float barometer_bias; /* m */
    rl_vec3 specific_force; /* m/s^2; the last reading; on the state suite, from the velocity */
    int32_t rejected;
    rl_watch imu; /* on the state suite, the state */
    rl_watch position;
    rl_watch velocity;
    rl_watch attitude; /* by motion capture or magnetometer */
    rl_watch barometer;
    rl_imu_history history;
    rl_covariance covariance;
} rl_estimator;

/* Zeroed but for `parameters`, it is ready for its first tick. */
struct rl_core {
    rl_parameters parameters;
    rl_flag running;
    rl_demand demand;
    float thrust; /* m/s^2; what the last command asked for */
    rl_quat desired_attitude;
    rl_vec3 desired_rate; /* rad/s, in the desired body frame */
    rl_flag saturated;
    rl_modes modes;
    rl_compensator compensator;
    rl_estimator estimator;
};

/* End of the generated part. */

typedef char rl_core_has_no_padding[sizeof(rl_core) == 4 * RL_CORE_WORDS ? 1 : -1];
typedef char rl_core_fits_its_memory[sizeof(rl_core) <= RL_CORE_SIZE ? 1 : -1];

#endif
