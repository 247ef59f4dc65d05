/* Flight modes: arming, take-off and landing detection, and the failsafes with their descent. */
#include "internal.h"

#define MAX_ARMED_TIME (10.0f * SPOOL_TIME) /* s */
#define REST_SPEED 0.1f                     /* m/s */

/* Take-off and landing detection. */
#define TAKEOFF_MIN_TIME 0.2503f                        /* s */
#define TAKEOFF_HEIGHT 0.05f                            /* m */
#define CLIMB_THRESHOLD (1.5f * REST_SPEED)             /* m/s */
#define LAND_SINK_RATE 0.25f                            /* m/s */
#define LAND_CONFIRM_TIME 0.2503f                       /* s */
#define CONTACT_HEIGHT_ERROR 0.15f                      /* m */
#define CONTACT_CONFIRM_TIME (3.0f * LAND_CONFIRM_TIME) /* s */

/* Crash detection: the vehicle lies on its side. */
#define TIPPED_MAX_SPEED (3.0f * REST_SPEED) /* m/s */
#define CRASH_CONFIRM_TIME 0.2503f           /* s */

/* The failsafe descent. */
#define MAX_START_ERROR 0.5f    /* m */
#define SLOW_DESCENT 0.4f       /* m/s */
#define FAST_DESCENT 1.0f       /* m/s */
#define DESCENT_PER_HEIGHT 0.4f /* 1/s */
#define BRAKING_GAIN 2.0f       /* 1/s */
#define BRAKING_LIMIT 0.8f      /* of the acceleration limit */
#define JERK_GAIN 6.0f          /* 1/s */

/* Turn `setpoint` into the first setpoint of the failsafe descent. */
static void start_descent(rl_setpoint *setpoint, const rl_state *state) {
    setpoint->mode = RL_MODE_LAND;
    setpoint->attitude.present = 0;
    setpoint->snap = ZERO;
    setpoint->yaw_acceleration = 0.0f;
    if (norm(sub(setpoint->position, state->position)) > MAX_START_ERROR) {
        setpoint->position = state->position;
        setpoint->velocity = state->velocity;
        setpoint->acceleration = setpoint->jerk = ZERO;
    }
}

/* Start a descent, or stop the motors, if the condition of a failsafe is met. */
static void check_failsafes(const rl_parameters *p, rl_modes *m, const rl_estimator *e) {
    const rl_failsafes *limits = &p->failsafes;
    const rl_state *state = &e->state;
    const int tipped = body_z(state->attitude).z < limits->crash_cosine && norm(state->velocity) < TIPPED_MAX_SPEED;
    m->tipped_time = tipped ? m->tipped_time + p->period : 0.0f;
    const int impact = norm(e->specific_force) > limits->crash_acceleration;
    int32_t cause = rl_sensor_failsafe(p, e);
    if (cause != RL_FAILSAFE_IMU_LOST && (impact || m->tipped_time > CRASH_CONFIRM_TIME))
        cause = RL_FAILSAFE_CRASH;
    else if (cause == RL_FAILSAFE_NONE && e->initialized &&
             (norm(horizontal(sub(state->position, p->home))) > limits->fence_radius ||
              state->position.z > limits->fence_ceiling))
        cause = RL_FAILSAFE_GEOFENCE;
    if (cause == RL_FAILSAFE_NONE) return;
    if (cause == RL_FAILSAFE_IMU_LOST || cause == RL_FAILSAFE_CRASH || m->grounded || !e->initialized)
        m->landed = 1; /* stops the motors */
    if (m->failsafe == RL_FAILSAFE_NONE) {
        m->failsafe = cause;
        m->mode = RL_MODE_LAND;
        start_descent(&m->setpoint, state);
    }
}

/* Advance the failsafe descent by one tick. Its velocity turns smoothly to straight down, and slows
 * for the last metres. */
static void advance_descent(const rl_parameters *p, rl_setpoint *setpoint) {
    const float dt = p->period;
    const float sink_rate = clamp(DESCENT_PER_HEIGHT * setpoint->position.z, SLOW_DESCENT, FAST_DESCENT);
    rl_vec3 braking = scale(BRAKING_GAIN, sub(scale(-sink_rate, E3), setpoint->velocity));
    braking = limit_norm(braking, BRAKING_LIMIT * p->limits.acceleration);
    setpoint->position =
        add_scaled(setpoint->position, dt, add_scaled(setpoint->velocity, 0.5f * dt, setpoint->acceleration));
    setpoint->velocity = add_scaled(setpoint->velocity, dt, setpoint->acceleration);
    setpoint->acceleration = add_scaled(setpoint->acceleration, dt, setpoint->jerk);
    const float jerk_gain = minimum(JERK_GAIN, 0.5f / dt); /* stable at a low control rate too */
    setpoint->jerk = scale(jerk_gain, sub(braking, setpoint->acceleration));
    setpoint->yaw += dt * setpoint->yaw_rate;
    setpoint->yaw_rate /= 1.0f + BRAKING_GAIN * dt;
}

/* Clear `grounded` once the vehicle rises, or set `landed` if it is asked to land. */
static void detect_takeoff(const rl_parameters *p, rl_modes *m, const rl_state *state) {
    m->armed_time = minimum(m->armed_time + p->period, MAX_ARMED_TIME);
    const int rising = state->velocity.z > CLIMB_THRESHOLD || state->position.z > m->ground_height + TAKEOFF_HEIGHT;
    m->grounded = !(rising && m->mode != RL_MODE_LAND && m->armed_time > TAKEOFF_MIN_TIME);
    m->landed = m->grounded && m->mode == RL_MODE_LAND;
    m->descent_blocked = 0;
    m->low_thrust_time = 0.0f;
}

/* Set `grounded` once the vehicle has failed to sink for a while in spite of low thrust. */
static void detect_landing(const rl_parameters *p, rl_modes *m, const rl_state *state, float thrust) {
    const int still = absolute(state->velocity.z) < CLIMB_THRESHOLD;
    m->descent_blocked = still && m->mode == RL_MODE_LAND && m->setpoint.velocity.z < -LAND_SINK_RATE;
    const int held_above_setpoint =
        still && p->compensation && state->position.z > m->setpoint.position.z + CONTACT_HEIGHT_ERROR;
    if ((m->descent_blocked || held_above_setpoint) && thrust < p->failsafes.landed_thrust)
        m->low_thrust_time += p->period;
    else
        m->low_thrust_time = 0.0f;
    if (m->low_thrust_time > (m->descent_blocked ? LAND_CONFIRM_TIME : CONTACT_CONFIRM_TIME)) {
        m->grounded = 1;
        m->ground_height = state->position.z;
        m->armed_time = MAX_ARMED_TIME; /* the motors need no spool-up */
    }
}

/* Set `mode` and `setpoint` for this tick. `thrust` is the last demand, in m/s^2. */
void rl_choose_mode(const rl_parameters *p, rl_modes *m, const rl_estimator *e, const rl_setpoint *requested,
                    float thrust) {
    if (m->failsafe == RL_FAILSAFE_NONE)
        m->setpoint = *requested;
    else if (m->mode == RL_MODE_LAND)
        advance_descent(p, &m->setpoint);
    if (m->mode != RL_MODE_DISARMED || (requested->mode != RL_MODE_DISARMED && !m->landed)) check_failsafes(p, m, e);

    if (m->failsafe == RL_FAILSAFE_NONE) {
        m->landed = m->landed && requested->mode == RL_MODE_LAND;
        m->mode = m->landed || !e->initialized ? RL_MODE_DISARMED : requested->mode;
    } else if (m->landed || requested->mode == RL_MODE_DISARMED) {
        m->mode = RL_MODE_DISARMED;
    }

    if (m->mode == RL_MODE_DISARMED || m->mode == RL_MODE_ARMED) {
        m->grounded = m->grounded || m->mode == RL_MODE_ARMED;
        m->armed_time = 0.0f;
        m->ground_height = e->state.position.z;
    } else if (m->grounded) {
        detect_takeoff(p, m, &e->state);
    } else {
        detect_landing(p, m, &e->state, thrust);
    }
}
