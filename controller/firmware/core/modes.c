/* Arming, sensing the ground, and the failsafes with their own way down. */
#include "internal.h"

#define STILL 0.1f        /* m/s */
#define SINKING 0.25f     /* m/s */
#define LIGHT 0.6f        /* of the weight */
#define SURE 0.2503f      /* s */
#define TIPPED 0.3f       /* the cosine of 73 degrees */
#define NEAR 0.5f         /* m */
#define SLOW_DESCENT 0.4f /* m/s */
#define FAST_DESCENT 1.0f

static void watch_for_trouble(const rl_parameters *p, rl_modes *m, const rl_estimator *e) {
    const rl_failsafes *limits = &p->failsafes;
    const rl_state *state = &e->state;
    const int lying = body_z(state->attitude).z < TIPPED && norm(state->velocity) < 3.0f * STILL;
    m->tipped_time = lying ? m->tipped_time + p->period : 0.0f;
    const int hit = norm(e->specific_force) > limits->impact;
    int32_t cause;
    if (e->imu.unheard > limits->imu_timeout)
        cause = RL_FAILSAFE_IMU_LOST;
    else if (limits->has_ground && (hit || m->tipped_time > SURE))
        cause = RL_FAILSAFE_CRASH;
    else if (e->position.unused > limits->position_timeout && e->velocity.unused > limits->position_timeout)
        cause = RL_FAILSAFE_POSITION_LOST;
    else if (e->started && (norm(horizontal(sub(state->position, p->home))) > limits->radius ||
                            state->position.z > limits->ceiling))
        cause = RL_FAILSAFE_GEOFENCE;
    else
        return;
    if (cause == RL_FAILSAFE_IMU_LOST || cause == RL_FAILSAFE_CRASH || m->grounded || !e->started) m->landed = 1;
    if (m->failsafe == RL_FAILSAFE_NONE) {
        rl_setpoint *setpoint = &m->setpoint;
        m->failsafe = cause;
        m->mode = setpoint->mode = RL_MODE_LAND;
        setpoint->attitude.present = 0;
        setpoint->snap = ZERO;
        setpoint->yaw_acceleration = 0.0f;
        if (norm(sub(setpoint->position, state->position)) > NEAR) {
            setpoint->position = state->position;
            setpoint->velocity = state->velocity;
            setpoint->acceleration = setpoint->jerk = ZERO;
        }
    }
}

/* Ease the velocity to straight down, slowly for the last metres. */
static void descend(const rl_parameters *p, rl_setpoint *setpoint) {
    const float dt = p->period;
    const rl_vec3 goal = scale(-clamp(0.4f * setpoint->position.z, SLOW_DESCENT, FAST_DESCENT), E3);
    const rl_vec3 braking = at_most(scale(2.0f, sub(goal, setpoint->velocity)), 0.8f * p->limits.acceleration);
    setpoint->position =
        add_scaled(setpoint->position, dt, add_scaled(setpoint->velocity, 0.5f * dt, setpoint->acceleration));
    setpoint->velocity = add_scaled(setpoint->velocity, dt, setpoint->acceleration);
    setpoint->acceleration = add_scaled(setpoint->acceleration, dt, setpoint->jerk);
    setpoint->jerk = scale(lesser(6.0f, 0.5f / dt), sub(braking, setpoint->acceleration));
    setpoint->yaw += dt * setpoint->yaw_rate;
    setpoint->yaw_rate /= 1.0f + 2.0f * dt;
}

static void sense_ground(const rl_parameters *p, rl_modes *m, const rl_state *state, float thrust) {
    const float climb = state->velocity.z;
    if (m->grounded) {
        m->armed_time = lesser(m->armed_time + p->period, 10.0f * SPOOL_TIME);
        const int rising = climb > 1.5f * STILL || state->position.z > m->ground_height + 0.05f;
        m->grounded = !(rising && m->mode != RL_MODE_LAND && m->armed_time > SURE);
        m->landed = m->grounded && m->mode == RL_MODE_LAND;
        m->stalled = 0;
        m->light_time = 0.0f;
        return;
    }
    const int still = absolute(climb) < 1.5f * STILL;
    m->stalled = still && m->mode == RL_MODE_LAND && m->setpoint.velocity.z < -SINKING;
    const int pressed = still && p->compensation && state->position.z > m->setpoint.position.z + 0.15f;
    const int light = (m->stalled || pressed) && thrust < LIGHT * p->gravity;
    m->light_time = light ? m->light_time + p->period : 0.0f;
    if (m->light_time > (m->stalled ? SURE : 3.0f * SURE)) {
        m->grounded = 1;
        m->ground_height = state->position.z;
        m->armed_time = 10.0f * SPOOL_TIME;
    }
}

void rl_choose_mode(const rl_parameters *p, rl_modes *m, const rl_estimator *e, const rl_setpoint *asked, float thrust) {
    if (m->failsafe == RL_FAILSAFE_NONE)
        m->setpoint = *asked;
    else if (m->mode == RL_MODE_LAND)
        descend(p, &m->setpoint);
    if (m->mode != RL_MODE_DISARMED || (asked->mode != RL_MODE_DISARMED && !m->landed)) watch_for_trouble(p, m, e);

    if (m->failsafe == RL_FAILSAFE_NONE) {
        m->landed = m->landed && asked->mode == RL_MODE_LAND;
        m->mode = m->landed || !e->started ? RL_MODE_DISARMED : asked->mode;
    } else if (m->landed || asked->mode == RL_MODE_DISARMED) {
        m->mode = RL_MODE_DISARMED;
    }

    if (m->mode == RL_MODE_DISARMED || m->mode == RL_MODE_ARMED) {
        m->grounded = m->grounded || m->mode == RL_MODE_ARMED;
        m->armed_time = 0.0f;
        m->ground_height = e->state.position.z;
    } else if (p->failsafes.has_ground) {
        sense_ground(p, m, &e->state, thrust);
    }
}
