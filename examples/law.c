/* A PID law, between rotorloop's estimator and its allocation. It keeps the heading east.
 *
 *     rotorloop fly --controller examples/law.c --set controller.parameters.kp=8
 */
#include "rotorloop.h"

typedef struct {
    rl_vec3 integral; /* m s */
} law_state;

RL_CONTROLLER(law_state);

static float kp = 6.0f, ki = 1.5f, kd = 4.0f; /* 1/s^2, 1/s^3 and 1/s */
static rl_vec3 acceleration;                  /* m/s^2 */

RL_PARAMETERS(RL_FLOATS("kp", &kp, 1), RL_FLOATS("ki", &ki, 1), RL_FLOATS("kd", &kd, 1));
RL_SIGNALS(RL_FLOATS("acceleration", &acceleration.x, 3));

static float pid(float *integral, float period, float position_error, float velocity_error) {
    *integral += period * position_error;
    return kp * position_error + ki * *integral + kd * velocity_error;
}

void rl_law(void *self, const rl_vehicle *vehicle, const rl_state *state,
            const rl_setpoint *setpoint, rl_demand *demand) {
    rl_vec3 *integral = &((law_state *)self)->integral;
    const rl_vec3 r = state->position, v = state->velocity, w = state->angular_velocity;
    const rl_quat q = state->attitude;
    const float dt = vehicle->period;

    /* The acceleration that the rotors should give, in the world frame. */
    rl_vec3 a = setpoint->acceleration;
    a.x += pid(&integral->x, dt, setpoint->position.x - r.x, setpoint->velocity.x - v.x);
    a.y += pid(&integral->y, dt, setpoint->position.y - r.y, setpoint->velocity.y - v.y);
    a.z += pid(&integral->z, dt, setpoint->position.z - r.z, setpoint->velocity.z - v.z) + vehicle->gravity;
    acceleration = a;

    /* For small angles, roll, pitch and yaw are twice the quaternion's vector part. */
    const float roll = -a.y / vehicle->gravity, pitch = a.x / vehicle->gravity;
    demand->thrust = vehicle->mass * a.z / (1.0f - 2.0f * (q.x * q.x + q.y * q.y));
    demand->moment.x = vehicle->inertia.x.x * (90.0f * (roll - 2.0f * q.x) - 16.0f * w.x);
    demand->moment.y = vehicle->inertia.y.y * (90.0f * (pitch - 2.0f * q.y) - 16.0f * w.y);
    demand->moment.z = vehicle->inertia.z.z * (-10.0f * 2.0f * q.z - 5.0f * w.z);
}
