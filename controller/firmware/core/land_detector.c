/* Detects take-off, and confirms a landing in stages: contact, a thrust test, and landed. */
#include "internal.h"

#define SPOOL_TIME 0.5003f     /* s */
#define STANDING_SPOOL 0.25f   /* of the demand */
#define SPEED_THRESHOLD 0.15f  /* m/s */
#define HEIGHT_THRESHOLD 0.15f /* m */
#define TAKEOFF_HEIGHT 0.05f   /* m */
#define RISE_THRESHOLD 0.01f   /* m */
#define THROWN_SPEED 0.6f      /* m/s */
#define DEPARTURE_TIME 1.0003f /* s */
#define TILT_RECOVERY 1.0f     /* 1/s */
#define MIN_SINK_RATE 0.08f    /* m/s */
#define MIN_RISE_RATE 1e-5f    /* m/s */
#define SIGMAS 3.0f

#define LOW_THRUST 0.75f          /* of the hover thrust */
#define MIN_HOVER_THRUST 0.6f     /* of gravity */
#define HOVER_AVERAGING_TIME 2.0f /* s */
#define CONTACT_HOLD_TIME 0.2003f /* s */
#define TEST_START 0.2003f        /* s */
#define HIGH_TEST_START 3.0003f   /* s */
#define THRUST_RAMP_TIME 0.1503f  /* s */
#define TEST_TIME 0.4503f         /* s */
#define DRIFT_SPEED 0.4f          /* m/s */
#define FLYING_SPEED 3.0f         /* m/s */
#define GROUND_LEVEL 0.001f       /* m */

/* True if the ground could be at this height, given the errors of the estimate. */
int rl_is_near_ground(const rl_parameters *p, const rl_estimator *e) {
    return e->state.position.z < p->landing.approach_height + SIGMAS * vertical_sigma(e, POSITION);
}

/* True if the vehicle is on the ground, with too little thrust to leave it. */
int rl_is_standing(const rl_land_detector *d) { return d->grounded && d->spool <= STANDING_SPOOL; }

/* Reset the detector, for motors that are stopped or at idle. */
void rl_reset_land_detector(const rl_parameters *p, rl_land_detector *d, const rl_state *state,
                            const rl_setpoint *setpoint) {
    d->contact = 0;
    d->spool = d->blocked_time = d->contact_time = 0.0f;
    d->max_tilt_tangent = d->grounded ? 0.0f : p->limits.tilt_tangent;
    d->hover_thrust = p->gravity;
    d->ground_height = state->position.z;
    d->lowest_setpoint = setpoint->position.z;
}

/* Spool the motors up, and clear `grounded` once the vehicle rises. */
void rl_detect_takeoff(const rl_parameters *p, rl_land_detector *d, const rl_estimator *e, const rl_setpoint *setpoint,
                       float thrust) {
    const rl_state *state = &e->state;
    const float height = state->position.z, wanted = setpoint->position.z;
    d->lowest_setpoint = minimum(d->lowest_setpoint, wanted);
    const int risen = wanted > d->lowest_setpoint + RISE_THRESHOLD;
    const float margin = risen ? RISE_THRESHOLD : 3.0f * HEIGHT_THRESHOLD;
    const float step = p->period / SPOOL_TIME;
    const int has_no_position = p->filter.uses_imu && rl_is_unaided(p, e);
    const int stays_down = has_no_position || setpoint->mode == RL_MODE_LAND || rl_asks_for_ground(p, setpoint);
    const int rises = setpoint->velocity.z > MIN_RISE_RATE && wanted > -TAKEOFF_HEIGHT;
    if (!stays_down && (rises || wanted > height + margin))
        d->spool = minimum(d->spool + step, 1.0f);
    else
        d->spool = clamp(STANDING_SPOOL, d->spool - step, d->spool + step);
    d->departure_time = DEPARTURE_TIME;
    if (d->spool <= STANDING_SPOOL) {
        d->ground_height = height;
        const int thrown = absolute(state->velocity.z) > THROWN_SPEED && d->spool == STANDING_SPOOL;
        d->grounded = !thrown;
    } else {
        const int rising = state->velocity.z > SPEED_THRESHOLD || height > d->ground_height + TAKEOFF_HEIGHT;
        const int may_fly = stays_down && d->spool * thrust > LOW_THRUST * p->gravity;
        d->grounded = !(rising || may_fly || norm(state->velocity) > THROWN_SPEED);
    }
}

/* True if the setpoint rests, or comes straight down. */
static int is_vertical(const rl_setpoint *setpoint) {
    return setpoint->velocity.z <= MIN_RISE_RATE && norm(horizontal(setpoint->velocity)) < MIN_SINK_RATE;
}

/* True if the setpoint has come down to the ground, as at a waypoint there. */
int rl_asks_for_ground(const rl_parameters *p, const rl_setpoint *setpoint) {
    return p->has_ground && setpoint->position.z < GROUND_LEVEL && is_vertical(setpoint);
}

/* True in a landing, and when the setpoint comes straight down to where the ground may be. */
static int expects_ground(const rl_parameters *p, const rl_setpoint *setpoint) {
    const int sinks = setpoint->velocity.z < -MIN_SINK_RATE;
    const float height = sinks ? p->landing.approach_height : p->landing.flare_height;
    return setpoint->mode == RL_MODE_LAND || (setpoint->position.z < height && is_vertical(setpoint));
}

/* True if the vehicle should sink and does not, but does not clearly rise either. */
static int is_held_up(const rl_parameters *p, const rl_estimator *e, const rl_setpoint *setpoint, int low_thrust) {
    const float climb = e->state.velocity.z, wanted = setpoint->velocity.z;
    const float margin = SIGMAS * vertical_sigma(e, VELOCITY);
    int should_sink;
    if (wanted < -MIN_SINK_RATE) {
        should_sink = climb > 0.5f * wanted - (low_thrust ? margin : 0.0f);
    } else {
        const int above = e->state.position.z > setpoint->position.z + HEIGHT_THRESHOLD;
        should_sink = above && setpoint->mode != RL_MODE_LAND && has_force_observer(p);
    }
    if (!should_sink) return 0;
    const float sigma = square_root(e->covariance.matrix[VELOCITY][VELOCITY]);
    const int flies = norm(horizontal(e->state.velocity)) > FLYING_SPEED + SIGMAS * sigma;
    return !flies && absolute(climb) < SPEED_THRESHOLD + margin + 0.5f * absolute(wanted);
}

/* Let the ground level the vehicle, and keep its rotors clear of the ground as it leaves. */
static void limit_tilt(const rl_parameters *p, rl_land_detector *d, const rl_state *state) {
    if (d->grounded) return;
    if (d->contact) {
        const rl_vec3 up = body_z(state->attitude);
        d->max_tilt_tangent = minimum(d->max_tilt_tangent, norm(horizontal(up)) / maximum(up.z, 1e-3f));
    } else if (d->departure_time > 0.0f) {
        d->max_tilt_tangent = maximum(state->position.z - d->ground_height, 0.0f) / p->rotors.reach;
    } else {
        d->max_tilt_tangent += TILT_RECOVERY * p->period;
    }
    d->max_tilt_tangent = minimum(d->max_tilt_tangent, p->limits.tilt_tangent);
    d->departure_time = maximum(d->departure_time - p->period, 0.0f);
}

/* Go through the stages of a landing, and set `grounded` at the last. `thrust` is in m/s^2. */
void rl_detect_landing(const rl_parameters *p, rl_land_detector *d, const rl_estimator *e, const rl_setpoint *setpoint,
                       float thrust) {
    const float climb = e->state.velocity.z;
    const float hover = clamp(d->hover_thrust, MIN_HOVER_THRUST * p->gravity, p->gravity);
    const int low_thrust = thrust < LOW_THRUST * hover;
    const int held_up = p->has_ground && is_held_up(p, e, setpoint, low_thrust);
    if (!held_up) d->hover_thrust += (p->period / HOVER_AVERAGING_TIME) * (thrust - d->hover_thrust);
    if (d->blocked_time == 0.0f) d->blocked_speed = climb;
    const int steady = absolute(climb - d->blocked_speed) < SPEED_THRESHOLD;
    const int blocked = held_up && steady && low_thrust;
    d->blocked_time = blocked ? d->blocked_time + p->period : 0.0f;

    d->spool = 1.0f;
    d->contact_time = maximum(d->contact_time - p->period, 0.0f);
    if (held_up) {
        const int near_ground = rl_is_near_ground(p, e);
        const float test_time = d->blocked_time - (near_ground ? TEST_START : HIGH_TEST_START);
        const int drifts = norm(horizontal(sub(e->state.velocity, setpoint->velocity))) > DRIFT_SPEED;
        if (blocked || (near_ground && expects_ground(p, setpoint) && !drifts)) d->contact_time = CONTACT_HOLD_TIME;
        d->spool = clamp(1.0f - test_time / THRUST_RAMP_TIME, 0.0f, 1.0f);
        if (test_time > TEST_TIME) {
            d->grounded = 1;
            rl_reset_land_detector(p, d, &e->state, setpoint);
        }
    }
    d->contact = d->contact_time > 0.0f;
    if (d->contact && !p->compensation) d->spool = minimum(d->spool, clamp(thrust / (LOW_THRUST * hover), 0.0f, 1.0f));
    limit_tilt(p, d, &e->state);
}
