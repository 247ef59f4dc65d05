/* Flight modes: arming, the failsafes, and the choice of the setpoint to follow. */
#include "internal.h"

#define TIPPED_COSINE 0.3f    /* of a tilt of 73 degrees */
#define TIPPED_MAX_SPEED 0.3f /* m/s */
#define TIPPED_TIME 0.2503f   /* s */
#define FALL_SPEED 1.5f       /* m/s */

/* Take the requested setpoint, but for the height on the way to the ground. */
static void follow_guidance(const rl_parameters *p, rl_modes *m, const rl_estimator *e, const rl_setpoint *requested) {
    m->setpoint = *requested;
    rl_descent *descent = &m->descent;
    if (e->position.ticks_since_fusion == 0) descent->aided_yaw = requested->yaw;
    const int landing = requested->mode == RL_MODE_LAND;
    const int flying = !(m->mode == RL_MODE_DISARMED || m->land.grounded);
    if (!(flying && (landing || rl_asks_for_ground(p, requested)))) {
        descent->active = 0;
        return;
    }
    if (descent->active)
        rl_advance_descent(p, descent, e, &p->landing, add(requested->position, requested->velocity));
    else if (!landing || rl_fails_to_follow(p, &e->state, requested))
        rl_start_descent(descent, requested, &e->state);
    else
        return;
    const rl_descent_motion *own = &descent->motion;
    m->setpoint.position.z = own->position.z;
    m->setpoint.velocity.z = own->velocity.z;
    m->setpoint.acceleration.z = own->acceleration.z;
    m->setpoint.jerk.z = own->jerk.z;
    m->setpoint.snap.z = 0.0f;
}

/* True if the vehicle lies on its side, or if a shock near the ground ends a fall. */
static int has_crashed(const rl_parameters *p, rl_modes *m, const rl_estimator *e) {
    const rl_state *state = &e->state;
    const int at_rest = body_z(state->attitude).z < TIPPED_COSINE && norm(state->velocity) < TIPPED_MAX_SPEED;
    m->tipped_time = at_rest ? m->tipped_time + p->period : 0.0f;
    const int impact = m->falling && norm(e->specific_force) > p->failsafes.crash_acceleration;
    m->falling = state->velocity.z < minimum(m->setpoint.velocity.z, 0.0f) - FALL_SPEED;
    return (impact || m->tipped_time > TIPPED_TIME) && rl_is_near_ground(p, e);
}

/* Start a descent, or stop the motors, if the condition of a failsafe is met. */
static void check_failsafes(const rl_parameters *p, rl_modes *m, const rl_estimator *e, const rl_supply *supply) {
    const rl_state *state = &e->state;
    int32_t cause = rl_sensor_failsafe(p, e);
    if (p->has_ground && has_crashed(p, m, e) && cause != RL_FAILSAFE_IMU_LOST)
        cause = RL_FAILSAFE_CRASH;
    else if (cause == RL_FAILSAFE_NONE && e->initialized &&
             (norm(horizontal(sub(state->position, p->home))) > p->failsafes.fence_radius ||
              state->position.z > p->failsafes.fence_ceiling))
        cause = RL_FAILSAFE_GEOFENCE;
    else if (cause == RL_FAILSAFE_NONE && e->initialized && rl_is_battery_low(p, supply))
        cause = RL_FAILSAFE_LOW_BATTERY;
    if (cause == RL_FAILSAFE_NONE) return;
    if (cause == RL_FAILSAFE_IMU_LOST || cause == RL_FAILSAFE_CRASH || !e->initialized) {
        m->failsafe = cause;
        m->landed = 1; /* stops the motors */
    } else if (m->failsafe == RL_FAILSAFE_NONE) {
        m->failsafe = cause;
        m->mode = RL_MODE_LAND;
        m->landed = rl_is_standing(&m->land);
        rl_start_descent(&m->descent, &m->setpoint, state);
        rl_follow_descent(&m->descent, &m->setpoint);
    }
}

/* Set `mode` and `setpoint` for this tick. `thrust` is the last demand, in m/s^2. */
void rl_choose_mode(const rl_parameters *p, rl_modes *m, const rl_estimator *e, const rl_supply *supply,
                    const rl_setpoint *requested, float thrust) {
    if (m->failsafe == RL_FAILSAFE_NONE) {
        follow_guidance(p, m, e, requested);
    } else if (m->mode == RL_MODE_LAND) {
        const rl_landing *landing = m->failsafe == RL_FAILSAFE_POSITION_LOST ? &p->unaided_landing : &p->landing;
        rl_advance_descent(p, &m->descent, e, landing, m->descent.motion.position);
        rl_follow_descent(&m->descent, &m->setpoint);
    }
    if (m->mode != RL_MODE_DISARMED || (requested->mode != RL_MODE_DISARMED && !m->landed))
        check_failsafes(p, m, e, supply);

    if (m->failsafe == RL_FAILSAFE_NONE) {
        m->landed = m->landed && requested->mode == RL_MODE_LAND;
        m->mode = m->landed || !e->initialized ? RL_MODE_DISARMED : requested->mode;
    } else if (m->landed || requested->mode == RL_MODE_DISARMED) {
        m->mode = RL_MODE_DISARMED;
    }

    rl_land_detector *land = &m->land;
    if (m->mode == RL_MODE_DISARMED || m->mode == RL_MODE_ARMED) {
        land->grounded = land->grounded || m->mode == RL_MODE_ARMED;
        rl_reset_land_detector(p, land, &e->state, &m->setpoint);
    } else if (!land->grounded) {
        rl_detect_landing(p, land, e, &m->setpoint, thrust);
    } else if (m->mode == RL_MODE_LAND && rl_is_standing(land)) {
        m->landed = 1;
    } else {
        rl_detect_takeoff(p, land, e, &m->setpoint, thrust);
    }
}
