/* What the plain law lacks: models of the motors and the air, and observers for all the rest. */
#include "internal.h"

#define MOST_FORCE 1.0f /* of gravity */
#define MOST_TREND 0.1f

void rl_start_motors(const rl_parameters *p, rl_compensator *c) {
    for (int i = 0; i < 4; i++) c->speeds[i] = p->rotors.first_command;
    c->thrust = p->starts_on_ground ? 0.0f : p->gravity;
}

void rl_track_motors(const rl_parameters *p, rl_compensator *c, const rl_command *command) {
    const rl_rotors *rotors = &p->rotors;
    rl_demand given = {command->thrust, command->moment};
    if (!rotors->ideal) {
        float reaction = 0.0f;
        for (int i = 0; i < 4; i++) {
            const float gap = command->motors[i] - c->speeds[i];
            const float change = gap * (gap > 0.0f ? rotors->rise : rotors->fall);
            c->speeds[i] += change;
            reaction += i < 2 ? -change : change;
        }
        given = rl_rotor_wrench(rotors, c->speeds);
        given.moment.z += rotors->reaction * reaction;
    }
    c->thrust += rotors->delay_blend * (given.thrust / p->mass - c->thrust);
    c->moment = add_scaled(c->moment, rotors->delay_blend, sub(given.moment, c->moment));
}

rl_demand rl_overdrive(const rl_parameters *p, const rl_compensator *c, rl_demand demand) {
    const rl_demand given = rl_rotor_wrench(&p->rotors, c->speeds);
    return (rl_demand){given.thrust + p->rotors.thrust_boost * (demand.thrust - given.thrust),
                       add(given.moment, mul(p->rotors.moment_boost, sub(demand.moment, given.moment)))};
}

/* No more than the rotors could cancel. */
static rl_vec3 within_reach(const rl_parameters *p, rl_vec3 angular_acceleration) {
    const rl_rotors *r = &p->rotors;
    if (r->ideal) return angular_acceleration;
    const float lean = 2.0f * r->max_thrust * r->reach, turn = 2.0f * r->max_thrust * r->torque_ratio;
    const rl_vec3 m = apply(&p->inertia, angular_acceleration);
    return apply(&p->inverse_inertia, vec3(clamp(m.x, -lean, lean), clamp(m.y, -lean, lean), clamp(m.z, -turn, turn)));
}

rl_force_estimate rl_observe_forces(const rl_parameters *p, rl_compensator *c, const rl_state *state, int on_ground) {
    const rl_vec3 v = state->velocity, w = state->angular_velocity, b3 = body_z(state->attitude);
    if (!c->running) {
        c->running = 1;
        c->velocity = v;
        c->angular_velocity = w;
        c->unknown_acceleration = c->trend = c->unknown_angular_acceleration = ZERO;
    }
    const rl_drag *d = &p->drag;
    const float dt = p->period, speed = norm(v), climb = dot(v, b3);
    const float edgewise2 = speed * speed - climb * climb;
    const float drag = d->linear + d->quadratic * speed;
    const float axial = (drag - d->axial_linear - d->axial_quadratic * speed) * climb +
                        d->lift * edgewise2 / (1.0f + d->lift_fade * edgewise2);

    float gain = p->gains.force_observer;
    rl_vec3 surprise = sub(v, c->velocity);
    rl_vec3 unknown = add_scaled(c->unknown_acceleration, dt * gain * gain, surprise);
    if (on_ground) unknown = vec3(c->unknown_acceleration.x, c->unknown_acceleration.y, unknown.z);
    unknown = at_most(unknown, MOST_FORCE * p->gravity);
    const rl_vec3 acceleration =
        add(add_scaled(add_scaled(scale(c->thrust + axial, b3), -drag, v), -p->gravity, E3), unknown);
    c->unknown_acceleration = unknown;
    c->velocity = add_scaled(c->velocity, dt, add_scaled(acceleration, 2.0f * gain, surprise));
    c->trend = add_scaled(c->trend, dt * gain, sub(on_ground ? ZERO : scale(2.0f * gain, surprise), c->trend));
    c->trend = at_most(c->trend, MOST_TREND * p->gravity);

    gain = p->gains.moment_observer;
    surprise = sub(w, c->angular_velocity);
    if (!on_ground)
        c->unknown_angular_acceleration =
            within_reach(p, add_scaled(c->unknown_angular_acceleration, dt * gain * gain, surprise));
    const rl_vec3 turning = apply(&p->inverse_inertia, sub(c->moment, cross(w, apply(&p->inertia, w))));
    c->angular_velocity = add_scaled(
        c->angular_velocity, dt, add_scaled(add(turning, c->unknown_angular_acceleration), 2.0f * gain, surprise));
    const rl_vec3 unknown_rate = scale(0.5f * p->gains.force_observer, c->trend);
    return (rl_force_estimate){drag, axial, add(unknown, c->trend), unknown_rate, c->thrust};
}

/* On the ground: forget everything but weight that the rotors have failed to lift. */
void rl_stand(rl_compensator *c, const rl_state *state) {
    if (c->unknown_acceleration.z >= 0.0f)
        c->velocity = vec3(state->velocity.x, state->velocity.y, greater(c->velocity.z, state->velocity.z));
    c->unknown_acceleration = scale(lesser(c->unknown_acceleration.z, 0.0f), E3);
    c->unknown_angular_acceleration = ZERO;
}
