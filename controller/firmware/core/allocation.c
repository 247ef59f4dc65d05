/* Control allocation (motor mixing): from a thrust and moment to four rotor speeds. When the motors
 * saturate, it keeps roll and pitch first, then thrust, then yaw. */
#include "internal.h"

#define MIN_SLOPE 1e-4f /* of a bound's terms */

/* The value nearest to `x` for which |offset + slope x| is at most `bound`. */
static float keep_within(float x, float offset, float slope, float bound) {
    const float value = offset + slope * x;
    return absolute(value) > bound ? ((value < 0.0f ? -bound : bound) - offset) / slope : x;
}

/* The largest part of the roll and pitch moment that any thrust and yaw allow. */
static float tilt_factor(const rl_rotors *rotors, rl_vec3 moment) {
    float factor = 1.0f;
    for (int i = 0; i < 4; i++) {
        rl_vec3 edge = rotors->each[i].moment;
        float demanded = edge.x * moment.y - edge.y * moment.x; /* along the edge's normal */
        if (demanded < 0.0f) {
            edge = scale(-1.0f, edge);
            demanded = -demanded;
        }
        float reach = 0.0f;
        for (int j = 0; j < 4; j++) {
            const float part = edge.x * rotors->each[j].moment.y - edge.y * rotors->each[j].moment.x;
            reach += part * (part > 0.0f ? rotors->highest_thrust : rotors->lowest_thrust);
        }
        reach = maximum(reach, 0.0f);
        if (factor * demanded > reach) factor = reach / demanded;
    }
    return factor;
}

/* The thrust nearest to `thrust` that can be added to `loads`, with some yaw moment. */
static float nearest_thrust(const rl_rotors *rotors, float thrust, const float loads[4]) {
    const float middle = 0.5f * (rotors->highest_thrust + rotors->lowest_thrust);
    const float half_range = 0.5f * (rotors->highest_thrust - rotors->lowest_thrust);
    for (int i = 0; i < 3; i++) {
        for (int j = i + 1; j < 4; j++) {
            const rl_rotor_effect *a = &rotors->each[i], *b = &rotors->each[j];
            const float yaw_a = a->per_moment.z, yaw_b = b->per_moment.z;
            const float slope = yaw_b * a->per_thrust - yaw_a * b->per_thrust;
            if (absolute(slope) > MIN_SLOPE * (absolute(yaw_b) * a->per_thrust + absolute(yaw_a) * b->per_thrust)) {
                const float gap = yaw_b * (loads[i] - middle) - yaw_a * (loads[j] - middle);
                thrust = keep_within(thrust, gap, slope, half_range * (absolute(yaw_a) + absolute(yaw_b)));
            }
        }
    }
    return thrust;
}

/* The yaw moment nearest to `yaw` that can be added to `loads`. */
static float nearest_yaw(const rl_rotors *rotors, float yaw, const float loads[4]) {
    const float middle = 0.5f * (rotors->highest_thrust + rotors->lowest_thrust);
    const float half_range = 0.5f * (rotors->highest_thrust - rotors->lowest_thrust);
    for (int i = 0; i < 4; i++) {
        const float slope = rotors->each[i].per_moment.z;
        if (absolute(slope) * rotors->max_moment.z > MIN_SLOPE) yaw = keep_within(yaw, loads[i] - middle, slope, half_range);
    }
    return yaw;
}

/* Fill in `loads` for a demand that the rotors cannot meet. */
static void allocate_by_priority(const rl_rotors *rotors, rl_demand demand, float loads[4]) {
    const rl_vec3 tilt_moment = scale(tilt_factor(rotors, demand.moment), horizontal(demand.moment));
    for (int i = 0; i < 4; i++) loads[i] = dot(rotors->each[i].per_moment, tilt_moment);
    const float thrust = nearest_thrust(rotors, demand.thrust, loads);
    for (int i = 0; i < 4; i++) loads[i] += rotors->each[i].per_thrust * thrust;
    const float yaw = nearest_yaw(rotors, demand.moment.z, loads);
    for (int i = 0; i < 4; i++) loads[i] += rotors->each[i].per_moment.z * yaw;
}

/* Fill in `speeds` for `demand`. True if the motors saturated. */
int rl_allocate(const rl_rotors *rotors, rl_demand demand, float speeds[4]) {
    const float low = rotors->lowest_thrust, high = rotors->highest_thrust;
    float loads[4];
    int saturated = 0;
    for (int i = 0; i < 4; i++) {
        loads[i] = rotors->each[i].per_thrust * demand.thrust + dot(rotors->each[i].per_moment, demand.moment);
        saturated |= !(low <= loads[i] && loads[i] <= high);
    }
    if (saturated) allocate_by_priority(rotors, demand, loads);
    for (int i = 0; i < 4; i++) {
        const float load = clamp(loads[i], low, high); /* against rounding */
        speeds[i] = load < 0.0f ? -square_root(-load) : square_root(load);
    }
    return saturated;
}

/* The thrust and moment at `speeds`, which are fractions of the maximum. */
rl_demand rl_rotor_wrench(const rl_rotors *rotors, const float speeds[4]) {
    rl_demand sum = {0.0f, ZERO};
    for (int i = 0; i < 4; i++) {
        const float load = speeds[i] * absolute(speeds[i]);
        sum.thrust += load * rotors->each[i].thrust;
        sum.moment = add_scaled(sum.moment, load, rotors->each[i].moment);
    }
    return sum;
}
