/* Shares a thrust and moment among four rotors: roll and pitch first, then thrust, then yaw. */
#include "internal.h"

static float speed(float share) { return root(clamp(share, 0.0f, 1.0f)); }

/* True if something had to give. */
int rl_allocate(const rl_rotors *rotors, rl_demand demand, float motors[4]) {
    const rl_vec3 moment = demand.moment;
    const float per_moment = 1.0f / (4.0f * rotors->reach * rotors->max_thrust);
    float first = -per_moment * (moment.x + moment.y), second = per_moment * (moment.x - moment.y);
    const float wanted_mean = demand.thrust / (4.0f * rotors->max_thrust);
    const float wanted_yaw = moment.z / (4.0f * rotors->torque_ratio * rotors->max_thrust);

    const float low = rotors->idle * rotors->idle;
    const float keep = shrink(greater(absolute(first), absolute(second)), 0.5f * (1.0f - low));
    first *= keep;
    second *= keep;
    const float a = absolute(first), b = absolute(second);
    const float mean = clamp(wanted_mean, low + 0.5f * (a + b), 1.0f - 0.5f * (a + b));
    const float yaw =
        clamp(wanted_yaw, greater(mean + a - 1.0f, low + b - mean), lesser(mean - a - low, 1.0f - b - mean));

    motors[0] = speed(mean - yaw + first);
    motors[1] = speed(mean - yaw - first);
    motors[2] = speed(mean + yaw + second);
    motors[3] = speed(mean + yaw - second);
    return keep < 1.0f || mean != wanted_mean || yaw != wanted_yaw;
}

rl_demand rl_rotor_wrench(const rl_rotors *rotors, const float speeds[4]) {
    const float f1 = speeds[0] * speeds[0], f2 = speeds[1] * speeds[1];
    const float f3 = speeds[2] * speeds[2], f4 = speeds[3] * speeds[3];
    const rl_vec3 sums = {f2 + f3 - f1 - f4, f2 + f4 - f1 - f3, f3 + f4 - f1 - f2};
    const rl_vec3 arms = {rotors->reach, rotors->reach, rotors->torque_ratio};
    return (rl_demand){rotors->max_thrust * (f1 + f2 + f3 + f4), mul(scale(rotors->max_thrust, arms), sums)};
}
