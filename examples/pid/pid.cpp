// A port of examples/pid.py to C++: a cascaded PID, over rotorloop's attitude loop.
//
//     rotorloop sim --controller cortex-m4:examples/pid --set controller.parameters.ki=1
#include <algorithm>
#include <array>

#include "low_pass.hpp"
#include "rotorloop.h"

using Vector = std::array<float, 3>;

struct Pid {
    LowPass filters[3] = {LowPass(0.05f), LowPass(0.05f), LowPass(0.05f)};
};

RL_CONTROLLER(Pid);

static float kp = 1.5f, kv[3] = {4.0f, 4.0f, 6.0f}, ki = 2.0f, kd = 0.05f, integral_limit = 3.0f;
static float position_error[3], velocity_error[3], integral[3];

RL_PARAMETERS(RL_FLOATS("kp", &kp, 1), RL_FLOATS("kv", kv, 3), RL_FLOATS("ki", &ki, 1), RL_FLOATS("kd", &kd, 1),
              RL_FLOATS("integral_limit", &integral_limit, 1));
RL_SIGNALS(RL_FLOATS("error", position_error, 3), RL_FLOATS("velocity_error", velocity_error, 3),
           RL_FLOATS("integral", integral, 3));

static Vector to_array(rl_vec3 v) { return {v.x, v.y, v.z}; }

void rl_law(void *self, const rl_vehicle *, const rl_state *state, const rl_setpoint *setpoint, rl_demand *) {
    Pid &pid = *static_cast<Pid *>(self);
    const float dt = rl_input.law_period, speed_limit = rl_input.limits.speed;
    const Vector position = to_array(state->position), target = to_array(setpoint->position);
    const Vector velocity = to_array(state->velocity), target_velocity = to_array(setpoint->velocity);

    Vector acceleration = to_array(setpoint->acceleration);
    for (int i = 0; i < 3; i++) {
        position_error[i] = target[i] - position[i];
        const float correction = std::clamp(kp * position_error[i], -speed_limit, speed_limit);
        velocity_error[i] = target_velocity[i] + correction - velocity[i];
        const float derivative = pid.filters[i].update(velocity_error[i], dt);
        integral[i] = std::clamp(integral[i] + ki * dt * velocity_error[i], -integral_limit, integral_limit);
        acceleration[i] += kv[i] * velocity_error[i] + integral[i] + kd * derivative;
    }
    rl_return_acceleration({acceleration[0], acceleration[1], acceleration[2]});
}
