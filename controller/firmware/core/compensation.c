/* The models behind compensation: the motors, the drag, and disturbance observers for the rest. */
#include "internal.h"

#define MAX_DISTURBANCE 3.0f       /* of gravity */
#define MAX_DISTURBANCE_TREND 0.1f /* of gravity */

/* Start with the rotors stopped on the ground, and at hover speed in the air. */
void rl_init_motor_model(const rl_parameters *p, rl_compensator *c, int grounded) {
    c->thrust = grounded ? 0.0f : p->gravity;
    for (int i = 0; i < 4; i++) {
        const float load = p->mass * c->thrust * p->rotors.each[i].per_thrust;
        c->rotor_speeds[i] = square_root(minimum(load, p->rotors.highest_thrust));
    }
}

/* Advance the motor model over the tick that `command` is for. */
void rl_step_motor_model(const rl_parameters *p, rl_compensator *c, const rl_supply *supply, const rl_command *command) {
    const rl_rotors *rotors = &p->rotors;
    float reaction = 0.0f; /* N m */
    for (int i = 0; i < 4; i++) {
        const float error = rl_speed_of(p, supply, command->motors[i]) - c->rotor_speeds[i];
        const float change = error * (error > 0.0f ? rotors->spin_up_fraction : rotors->spin_down_fraction);
        c->rotor_speeds[i] += change;
        reaction += change * rotors->each[i].reaction_moment;
    }
    rl_demand model = rl_rotor_wrench(rotors, c->rotor_speeds);
    model.moment.z += reaction;
    c->thrust += rotors->delay_fraction * (model.thrust / p->mass - c->thrust);
    c->moment = add_scaled(c->moment, rotors->delay_fraction, sub(model.moment, c->moment));
}

/* The demand that makes the lagging motors reach `demand` sooner. */
rl_demand rl_lag_compensation(const rl_parameters *p, const rl_compensator *c, rl_demand demand) {
    const rl_demand model = rl_rotor_wrench(&p->rotors, c->rotor_speeds);
    return (rl_demand){model.thrust + p->rotors.thrust_lead_gain * (demand.thrust - model.thrust),
                       add(model.moment, mul(p->rotors.moment_lead_gain, sub(demand.moment, model.moment)))};
}

/* `angular_acceleration`, limited on each axis to what the rotors could cancel. */
static rl_vec3 limit_to_control_authority(const rl_parameters *p, rl_vec3 angular_acceleration) {
    const rl_vec3 limit = p->rotors.max_moment;
    const rl_vec3 moment = apply(&p->inertia, angular_acceleration);
    const rl_vec3 limited = {
        clamp(moment.x, -limit.x, limit.x),
        clamp(moment.y, -limit.y, limit.y),
        clamp(moment.z, -limit.z, limit.z),
    };
    return apply(&p->inverse_inertia, limited);
}

static rl_force_estimate update_force_observer(const rl_parameters *p, rl_compensator *c, const rl_state *state,
                                               int on_ground) {
    const rl_vec3 v = state->velocity;
    const rl_vec3 b3 = body_z(state->attitude);

    const rl_drag *d = &p->drag;
    const float speed = norm(v);
    const float axial_speed = dot(v, b3);
    const float edgewise_speed2 = speed * speed - axial_speed * axial_speed;
    const float drag = d->linear + d->quadratic * speed;
    const float axial = (drag - d->axial_linear - d->axial_quadratic * speed) * axial_speed +
                        d->lift * edgewise_speed2 / (1.0f + d->lift_fade * edgewise_speed2);

    const float dt = p->period;
    const float gain = p->gains.force_observer;
    const rl_vec3 innovation = sub(v, c->predicted_velocity);
    rl_vec3 disturbance = add_scaled(c->disturbance, dt * gain * gain, innovation);
    if (on_ground) disturbance = vec3(c->disturbance.x, c->disturbance.y, disturbance.z);
    disturbance = limit_norm(disturbance, MAX_DISTURBANCE * p->gravity);
    const rl_vec3 acceleration =
        add(add_scaled(add_scaled(scale(c->thrust + axial, b3), -drag, v), -p->gravity, E3), disturbance);
    const rl_vec3 correction = scale(2.0f * gain, innovation);
    c->disturbance = disturbance;
    c->predicted_velocity = add_scaled(c->predicted_velocity, dt, add(acceleration, correction));

    rl_vec3 trend = c->disturbance_trend;
    trend = add_scaled(trend, dt * gain, sub(on_ground ? ZERO : correction, trend));
    trend = limit_norm(trend, MAX_DISTURBANCE_TREND * p->gravity);
    c->disturbance_trend = trend;
    const rl_vec3 disturbance_rate = scale(0.5f * gain, trend);
    return (rl_force_estimate){drag, axial, add(disturbance, trend), disturbance_rate, c->thrust};
}

static void update_moment_observer(const rl_parameters *p, rl_compensator *c, const rl_state *state, int on_ground) {
    const rl_vec3 w = state->angular_velocity;
    const float dt = p->period;
    const float gain = p->gains.moment_observer;
    const rl_vec3 innovation = sub(w, c->predicted_angular_velocity);
    if (!on_ground)
        c->angular_disturbance =
            limit_to_control_authority(p, add_scaled(c->angular_disturbance, dt * gain * gain, innovation));
    const rl_vec3 acceleration = apply(&p->inverse_inertia, sub(c->moment, cross(w, apply(&p->inertia, w))));
    const rl_vec3 corrected = add_scaled(add(acceleration, c->angular_disturbance), 2.0f * gain, innovation);
    c->predicted_angular_velocity = add_scaled(c->predicted_angular_velocity, dt, corrected);
}

/* Advance both disturbance observers by one tick, and return the estimated forces. */
rl_force_estimate rl_update_observers(const rl_parameters *p, rl_compensator *c, const rl_state *state, int on_ground) {
    if (!c->observers_running) {
        c->observers_running = 1;
        c->predicted_velocity = state->velocity;
        c->predicted_angular_velocity = state->angular_velocity;
        c->disturbance = c->disturbance_trend = c->angular_disturbance = ZERO;
    }
    const rl_force_estimate forces = update_force_observer(p, c, state, on_ground);
    update_moment_observer(p, c, state, on_ground);
    return forces;
}

/* Clear the disturbance estimates, except for weight that the rotors have failed to lift. */
void rl_reset_observers_on_ground(rl_compensator *c, const rl_state *state) {
    if (c->disturbance.z >= 0.0f) {
        const rl_vec3 v = state->velocity;
        c->predicted_velocity = vec3(v.x, v.y, maximum(c->predicted_velocity.z, v.z));
    }
    c->disturbance = scale(minimum(c->disturbance.z, 0.0f), E3);
    c->angular_disturbance = ZERO;
}
