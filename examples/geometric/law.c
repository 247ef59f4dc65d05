/* A port of examples/law.py to C: a geometric PD law.
 *
 *     rotorloop sim --controller cortex-m4:examples/geometric
 */
#include <math.h>

#include "geometry.h"
#include "rotorloop.h"

RL_CONTROLLER(char); /* it has no state */

static float kp = 6.0f, kd = 4.0f;                   /* 1/s^2 and 1/s */
static rl_vec3 k_attitude = {90.0f, 90.0f, 10.0f};   /* 1/s^2 */
static rl_vec3 k_rate = {16.0f, 16.0f, 5.0f};        /* 1/s */

RL_PARAMETERS(RL_FLOATS("kp", &kp, 1), RL_FLOATS("kd", &kd, 1), RL_FLOATS("k_attitude", &k_attitude.x, 3),
              RL_FLOATS("k_rate", &k_rate.x, 3));

/* The acceleration that the rotors should give, in the world frame. */
static rl_vec3 position_law(const rl_vehicle *vehicle, const rl_state *state, const rl_setpoint *setpoint) {
    rl_vec3 a = add_scaled(setpoint->acceleration, kp, difference(setpoint->position, state->position));
    a = add_scaled(a, kd, difference(setpoint->velocity, state->velocity));
    a.z += vehicle->gravity;
    return a;
}

/* The rotation from the body's axes to those that point the thrust along `up`, at a heading. */
static rl_vec3 attitude_error(rl_mat3 body, rl_vec3 up, float yaw) {
    const rl_vec3 left = normalized(cross(up, (rl_vec3){cosf(yaw), sinf(yaw), 0.0f}));
    const rl_vec3 forward = cross(left, up);
    return (rl_vec3){0.5f * (dot(body.z, left) - dot(body.y, up)), 0.5f * (dot(body.x, up) - dot(body.z, forward)),
                     0.5f * (dot(body.y, forward) - dot(body.x, left))};
}

void rl_law(void *self, const rl_vehicle *vehicle, const rl_state *state, const rl_setpoint *setpoint,
            rl_demand *demand) {
    const rl_mat3 body = body_axes(state->attitude), inertia = vehicle->inertia;
    const rl_vec3 a = position_law(vehicle, state, setpoint), w = state->angular_velocity;
    const rl_vec3 e = attitude_error(body, normalized(a), setpoint->yaw);
    const rl_vec3 alpha = {k_attitude.x * e.x - k_rate.x * w.x, k_attitude.y * e.y - k_rate.y * w.y,
                           k_attitude.z * e.z - k_rate.z * w.z};
    demand->thrust = vehicle->mass * dot(a, body.z);
    demand->moment = (rl_vec3){dot(inertia.x, alpha), dot(inertia.y, alpha), dot(inertia.z, alpha)};
}
