/* Control allocation (motor mixing): from a thrust and moment to four motor commands. When the motors
 * saturate, it keeps roll and pitch first, then thrust, then yaw. */
#include "internal.h"

/* The rotor speed that gives `thrust`, both as fractions of their maximum. */
static float speed_for(const rl_rotors *rotors, float thrust) {
    thrust = clamp(thrust, rotors->lowest_thrust, rotors->highest_thrust); /* against rounding */
    return thrust < 0.0f ? -square_root(-thrust) : square_root(thrust);
}

/* Fill in `motors` for `demand`. True if the motors saturated. */
int rl_allocate(const rl_rotors *rotors, rl_demand demand, float motors[4]) {
    const rl_vec3 moment = demand.moment;
    const float per_moment = 1.0f / (4.0f * rotors->moment_arm * rotors->max_thrust);
    float differential_12 = -per_moment * (moment.x + moment.y);
    float differential_34 = per_moment * (moment.x - moment.y);
    const float demanded_mean = demand.thrust / (4.0f * rotors->max_thrust);
    const float demanded_yaw = moment.z / (4.0f * rotors->torque_ratio * rotors->max_thrust);

    const float low = rotors->lowest_thrust, high = rotors->highest_thrust;
    const float factor =
        limit_factor(maximum(absolute(differential_12), absolute(differential_34)), 0.5f * (high - low));
    differential_12 *= factor;
    differential_34 *= factor;
    const float a = absolute(differential_12), b = absolute(differential_34);
    const float mean = clamp(demanded_mean, low + 0.5f * (a + b), high - 0.5f * (a + b));
    const float min_yaw = maximum(mean + a - high, low + b - mean);
    const float max_yaw = minimum(mean - a - low, high - b - mean);
    const float yaw = clamp(demanded_yaw, min_yaw, max_yaw);

    motors[0] = speed_for(rotors, mean - yaw + differential_12);
    motors[1] = speed_for(rotors, mean - yaw - differential_12);
    motors[2] = speed_for(rotors, mean + yaw + differential_34);
    motors[3] = speed_for(rotors, mean + yaw - differential_34);
    return factor < 1.0f || mean != demanded_mean || yaw != demanded_yaw;
}

/* The thrust and moment at `speeds`, which are fractions of the maximum. */
rl_demand rl_rotor_wrench(const rl_rotors *rotors, const float speeds[4]) {
    const float f1 = speeds[0] * absolute(speeds[0]), f2 = speeds[1] * absolute(speeds[1]);
    const float f3 = speeds[2] * absolute(speeds[2]), f4 = speeds[3] * absolute(speeds[3]);
    const rl_vec3 roll_pitch_yaw = {f2 + f3 - f1 - f4, f2 + f4 - f1 - f3, f3 + f4 - f1 - f2};
    const rl_vec3 arms = {rotors->moment_arm, rotors->moment_arm, rotors->torque_ratio};
    return (rl_demand){rotors->max_thrust * (f1 + f2 + f3 + f4), mul(scale(rotors->max_thrust, arms), roll_pitch_yaw)};
}
