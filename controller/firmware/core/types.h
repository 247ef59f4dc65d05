/* The flight core's internal state and parameters. They are not part of the public interface. */
#ifndef RL_TYPES_H
#define RL_TYPES_H

#include "rotorloop.h"

/* Generated from the Python definitions by headers.py. */

#define RL_LAYOUT 0x1487a9fbu
#define RL_CORE_WORDS 1277

/* The gains of the control laws and observers, in 1/s, with the thesis's symbols. */
typedef struct {
    rl_vec3 position; /* B */
    rl_vec3 velocity; /* D / m */
    rl_vec3 attitude; /* P */
    rl_vec3 rate; /* J^-1 F */
    float force_observer;
    float moment_observer;
} rl_gains;

/* The limits that the compensated law keeps to. */
typedef struct {
    float tilt_tangent;
    float speed; /* m/s */
    float acceleration; /* m/s^2 */
    float yaw_rate; /* rad/s */
    float thrust; /* m/s^2 */
    float vertical_thrust; /* m/s^2; the rest of the thrust is left for steering */
} rl_limits;

/* One rotor's place in the frame. Its load is its thrust over that at `motor.max_speed`. */
typedef struct {
    float thrust; /* N; along body z, at a load of 1 */
    rl_vec3 moment; /* N m; likewise */
    float per_thrust; /* 1/N; its load for a thrust without a moment */
    rl_vec3 per_moment; /* 1/(N m); its load for each moment alone */
    float reaction_moment; /* N m; about z, from raising its speed by the maximum in one tick */
} rl_rotor_effect;

/* The controller's model of the rotors and of their motors' lag. */
typedef struct {
    rl_rotor_effect each[4];
    float lowest_thrust; /* the least load while armed; negative if the rotors can reverse */
    float highest_thrust; /* with a battery, it follows the voltage */
    float reach; /* m; from the centre of mass to the farthest hub */
    rl_vec3 max_moment; /* N m; about the most that the rotors can give about each axis */
    float spin_up_fraction; /* how much of a step up in speed a motor covers in one tick */
    float spin_down_fraction; /* the same for a step down */
    float thrust_lead_gain; /* lag compensation multiplies a change in demand by this */
    rl_vec3 moment_lead_gain; /* the same for each axis of the moment */
    float residual_lag; /* s; the motors' lag after that compensation, plus the command delay */
    float delay_fraction; /* how much of a step the delay, as a first-order lag, covers in one tick */
} rl_rotors;

/* The controller's model of the throttle curve and of the battery. */
typedef struct {
    float dead_band;
    float curvature;
    float rated_voltage; /* V; 0 for an ideal supply */
    float resistance; /* ohm */
    float full_voltage; /* V; of the full pack at rest */
    float low_voltage; /* V; the battery is low if it would have less without its load */
    float voltage_gain; /* how much of a step the filter on the voltage covers in one reading */
    float rest_gain; /* the same for the voltage without the load */
} rl_motors;

/* The aerodynamic force in the body frame, linearised about hover. */
typedef struct {
    float linear; /* 1/s; in the rotors' plane */
    float quadratic; /* 1/m */
    float axial_linear; /* 1/s; along the rotors' axis */
    float axial_quadratic; /* 1/m */
    float lift; /* 1/m; translational lift: thrust gained per edgewise speed squared */
    float lift_fade; /* s^2/m^2; how that lift levels off with speed */
} rl_drag;

/* The estimator's noise model of one measured vector. */
typedef struct {
    rl_vec3 variance; /* of one reading; for the IMU, what one second adds to its integral */
    rl_vec3 bias_variance; /* at the start */
    rl_vec3 bias_drift; /* the variance that the bias gains per second */
    float bias_decay_rate; /* 1/s */
    float range; /* the reading at which the sensor saturates */
    rl_flag never_repeats; /* the noise is so large that a repeated reading means a stuck sensor */
} rl_noise;

/* The Kalman filter's parameters. */
typedef struct {
    rl_flag uses_imu; /* if not, the sensors give the full state */
    rl_flag uses_gnss;
    rl_vec3 imu_lever; /* m, body; from the centre of mass to the IMU */
    rl_vec3 position_lever; /* the same for motion capture's point, or the GNSS antenna */
    rl_noise gyro; /* on the state suite, of the angular velocity */
    rl_noise accelerometer;
    rl_noise position; /* of motion capture or GNSS */
    rl_noise velocity;
    rl_noise attitude;
    rl_noise barometer;
    rl_noise magnetometer;
    rl_vec3 magnetic_field; /* T, world */
    int32_t imu_ticks; /* ticks from one IMU reading to the next */
    float rate_jump; /* rad/s; the rotors cannot make the gyro's reading change suddenly by more */
    float force_jump; /* m/s^2; the same for the accelerometer */
    int32_t horizon_age; /* ticks; no position reading is older than the newest IMU reading by more */
    int32_t prediction_ticks; /* the longest step of the covariance's prediction */
    int32_t history_stride; /* ticks per entry of the IMU history */
    int32_t rejection_timeout; /* ticks of failing the innovation gate before a reset to the sensor */
    int32_t position_timeout; /* ticks */
    int32_t imu_timeout; /* ticks */
} rl_filter;

/* The estimator's first guess, and the variances of its errors. */
typedef struct {
    rl_vec3 position; /* m; it ties GNSS to the local frame */
    rl_vec3 velocity; /* m/s */
    rl_quat attitude;
    rl_flag has_attitude; /* if not, the vehicle is at rest, and the filter aligns from its sensors */
    rl_vec3 position_variance;
    rl_vec3 velocity_variance;
    rl_vec3 attitude_variance;
} rl_state_prior;

/* The speeds of a descent, and the heights at which it slows down. */
typedef struct {
    float descent_speed; /* m/s */
    float approach_height; /* m */
    float approach_speed; /* m/s */
    float flare_height; /* m */
    float landing_speed; /* m/s */
} rl_landing;

/* The thresholds at which the failsafes trigger. */
typedef struct {
    float fence_radius; /* m */
    float fence_ceiling; /* m */
    float crash_acceleration; /* m/s^2; the specific force of a shock */
} rl_failsafes;

/* All the parameters of the flight core. */
struct rl_parameters {
    float period; /* s; one control tick */
    float gravity; /* m/s^2 */
    float mass; /* kg */
    rl_mat3 inertia; /* kg m^2 */
    rl_mat3 inverse_inertia;
    rl_vec3 home; /* m; the start position, which centres the geofence */
    rl_flag has_ground;
    rl_flag compensation;
    rl_gains gains;
    rl_limits limits;
    rl_rotors rotors;
    rl_motors motors;
    rl_drag drag;
    rl_filter filter;
    rl_state_prior prior;
    rl_landing landing;
    rl_landing unaided_landing; /* without the position sensor, and so without its drift */
    rl_failsafes failsafes;
};

/* Whether the vehicle is on the ground, and what that allows the control law. */
typedef struct {
    rl_flag grounded; /* it stands on the ground */
    rl_flag contact; /* it is probably touching down */
    float spool; /* the fraction of the demand that the motors get: on the ground, and in the test */
    float max_tilt_tangent;
    float ground_height; /* m; the estimated height at which it last stood */
    float lowest_setpoint; /* m; since it began to stand */
    float departure_time; /* s; what is left of `_DEPARTURE_TIME` */
    float contact_time; /* s; what is left of `_CONTACT_HOLD_TIME` */
    float hover_thrust; /* m/s^2; a running mean of the demand in free flight */
    float blocked_time; /* s for which it has not sunk in spite of low thrust */
    float blocked_speed; /* m/s; the estimated vertical speed at the start of that time */
} rl_land_detector;

/* The fields of a setpoint that a descent uses. */
typedef struct {
    rl_vec3 position;
    rl_vec3 velocity;
    rl_vec3 acceleration;
    rl_vec3 jerk;
    float yaw;
    float yaw_rate;
} rl_descent_motion;

/* The state of the descent. */
typedef struct {
    rl_flag active;
    rl_descent_motion motion;
    float aided_yaw; /* rad; the setpoint's, at the last position reading; the descent turns to it */
    rl_vec3 start; /* m */
    rl_vec3 offset; /* m */
} rl_descent;

/* The flight mode, the failsafe, and the state of the land and crash detectors. */
typedef struct {
    int32_t mode;
    int32_t failsafe; /* latched; only one that stops the motors replaces it */
    rl_flag landed; /* keeps it disarmed while guidance still asks to land */
    float tipped_time; /* s for which it has lain on its side */
    rl_flag falling; /* at the last tick */
    rl_land_detector land;
    rl_descent descent;
    rl_setpoint setpoint; /* the one that is followed */
} rl_modes;

/* The filtered readings of the battery. Each is 0 until it has had one. */
typedef struct {
    float voltage; /* over `rated_voltage` */
    float rest_voltage; /* V; what the pack would have without its load */
} rl_supply;

/* The state of the motor model and of the two disturbance observers. */
typedef struct {
    float rotor_speeds[4]; /* fractions of the maximum, once the last command acts */
    float thrust; /* m/s^2; what the modelled rotors give now */
    rl_vec3 moment; /* N m; likewise */
    rl_flag observers_running;
    rl_vec3 predicted_velocity; /* m/s */
    rl_vec3 predicted_angular_velocity; /* rad/s */
    rl_vec3 disturbance; /* m/s^2, world */
    rl_vec3 disturbance_trend; /* m/s^2; how far that estimate lags behind a changing disturbance */
    rl_vec3 angular_disturbance; /* rad/s^2, body */
} rl_compensator;

/* The part of the state that the IMU's increments change. */
typedef struct {
    rl_vec3 position; /* m, from the estimator's origin */
    rl_vec3 velocity; /* m/s, world */
    rl_quat attitude;
} rl_navigation_state;

/* The state of the spike filter of one sensor. */
typedef struct {
    rl_vec3 output; /* the reading to use */
    float variance; /* of its error, if it was a jump */
    rl_vec3 last; /* the last ordinary reading */
    rl_vec3 mean; /* of the last few ordinary readings */
    float activity; /* the recent peak of the change from one ordinary reading to the next */
    int32_t jumps; /* how many readings in a row were jumps */
    float spike_count; /* of the jumps that ended recently */
} rl_spike_filter;

/* What the estimator has learned about the magnetometer and the heading. */
typedef struct {
    rl_vec3 last_field; /* T, body; the last reading that was examined */
    float residual; /* rad; the error in the heading according to that reading */
    float doubt; /* s for which it must still agree with the estimate before it is trusted again */
    float heading_resets; /* how often GNSS has recently shown the heading to be wrong */
    rl_flag gyro_blamed; /* a reset has let the gyro's bias follow the magnetometer */
    rl_vec3 gyro_bias_before; /* rad/s; before that reset */
} rl_compass;

/* A horizontal acceleration in the world frame, filtered. */
typedef struct {
    rl_vec3 mean; /* m/s^2; what the high-pass filter takes out */
    rl_vec3 output;
} rl_band_pass;

/* The two accelerations, and the running means of their products. */
typedef struct {
    rl_vec3 imu_velocity_change; /* m/s; since the last GNSS reading */
    rl_vec3 gnss_velocity; /* m/s; that reading */
    rl_flag running;
    rl_band_pass imu;
    rl_band_pass gnss;
    float power; /* the mean of their squares */
    float in_phase; /* their dot product */
    float quadrature; /* their cross product */
} rl_heading_check;

/* The state of drag fusion, which runs only while there is no position. */
typedef struct {
    rl_flag active; /* the wind has its place in the covariance */
    rl_vec3 wind; /* m/s, world; horizontal */
    float coefficient; /* 1/s; drag over airspeed */
    rl_vec3 residual; /* m/s, body; the integral of the reading minus its prediction */
    float time; /* s; the length of that integral */
} rl_drag_fusion;

/* The last reading of one measured quantity, and the counters for its timeouts. */
typedef struct {
    rl_vec3 last_reading;
    int32_t ticks_since_reading; /* since the last new reading */
    int32_t ticks_since_fusion; /* since the filter last accepted a reading */
    int32_t ticks_rejected; /* since readings began to fail the innovation gate; 0 if the last passed */
} rl_sensor_status;

/* One reading of each aiding sensor, `present` until the filter has used it. */
typedef struct {
    rl_mocap_reading mocap;
    rl_gnss_reading gnss;
    rl_barometer_reading barometer;
    rl_magnetometer_reading magnetometer;
    int32_t turn; /* which sensor was looked at last */
} rl_waiting;

/* What the IMU measured over a few ticks, in the body frame at the middle of that time. */
typedef struct {
    rl_vec3 delta_angle; /* rad */
    rl_vec3 delta_velocity; /* m/s */
    float angle_variance; /* beyond the usual noise, from readings that were doubtful */
    float velocity_variance;
} rl_increment;

/* A ring buffer of the latest increments. */
typedef struct {
    int32_t newest; /* its index in `entries` */
    int32_t newest_ticks; /* how many ticks it sums so far; each other entry sums `history_stride` */
    rl_increment entries[32];
} rl_imu_history;

/* One scalar measurement: residual = H error + noise, with at most six entries in H. */
typedef struct {
    int32_t terms; /* how many entries there are */
    int32_t indices[6]; /* where they are in the error state */
    float jacobian[6]; /* their values */
    float residual; /* the reading minus its prediction from the state */
    float variance; /* R */
} rl_observation;

/* The error state's covariance, and the working memory of a measurement update. */
typedef struct {
    int32_t size; /* the length of the error state in use */
    float matrix[19][19]; /* P */
    float correction[19]; /* the estimated error, not yet applied */
    float gain[19]; /* scratch in Python: P H^T / sqrt(S) */
    rl_observation observations[3];
} rl_covariance;

/* The state of the error-state Kalman filter. */
typedef struct {
    rl_flag initialized;
    rl_flag standing; /* set from outside: the vehicle stands on the ground */
    rl_flag at_rest; /* likewise: and its motors are off */
    int32_t running_ticks; /* since it was initialized */
    rl_state state; /* at the present, in the world frame */
    rl_vec3 gyro_bias; /* rad/s */
    rl_vec3 accelerometer_bias; /* m/s^2 */
    rl_vec3 gnss_bias; /* m */
    float barometer_bias; /* m */
    rl_vec3 specific_force; /* m/s^2; the last reading; on the state suite, from the velocity */
    int32_t rejected; /* how many readings have been rejected */
    rl_vec3 origin; /* m, world; whole metres near the vehicle, so that float32 resolves small steps */
    rl_navigation_state horizon; /* at the fusion horizon */
    int32_t horizon_age; /* ticks from there to `newest` */
    rl_navigation_state newest; /* at the time of the newest IMU reading */
    int32_t imu_age; /* ticks from there to the present */
    rl_navigation_state scratch;
    rl_flag correction_waits; /* the last tick's update has yet to be applied */
    rl_vec3 position_offset; /* m; the part of a jump in motion capture that `state` has yet to follow */
    rl_flag imu_started;
    rl_spike_filter gyro;
    rl_spike_filter accelerometer;
    rl_vec3 lever_acceleration; /* m/s^2, body; the part of its output that the IMU's lever arm causes */
    float imu_doubt; /* 1 when an aiding sensor has just contradicted the IMU; it fades to 0 */
    rl_vec3 innovation_mean; /* of the last few GNSS velocities, in standard deviations */
    float innovation_scatter; /* their variance about that mean, less the 1 that is expected */
    rl_vec3 first_outlier; /* m; the residual with which motion capture began to fail the gate */
    float barometer_bias_mean; /* m; over the last minutes */
    rl_compass compass;
    rl_heading_check heading_check;
    rl_drag_fusion drag;
    rl_sensor_status imu; /* on the state suite, of the state sensor */
    rl_sensor_status position;
    rl_sensor_status velocity;
    rl_sensor_status attitude; /* from motion capture or the magnetometer */
    rl_sensor_status barometer;
    rl_waiting waiting;
    rl_imu_history history;
    rl_covariance covariance;
} rl_estimator;

/* The flight core's whole state. Before the first tick, all but `parameters` is zero. */
struct rl_core {
    rl_parameters parameters;
    rl_flag running;
    rl_demand demand;
    float thrust; /* m/s^2; the control law's last demand */
    rl_quat desired_attitude;
    rl_vec3 desired_rate; /* rad/s, in the desired body frame */
    rl_flag saturated;
    rl_modes modes;
    rl_supply supply;
    rl_compensator compensator;
    rl_estimator estimator;
};

/* End of the generated part. */

/* Compile-time assertions. */
typedef char rl_core_has_no_padding[sizeof(rl_core) == 4 * RL_CORE_WORDS ? 1 : -1];
typedef char rl_core_fits_its_memory[sizeof(rl_core) <= RL_CORE_SIZE ? 1 : -1];

#endif
