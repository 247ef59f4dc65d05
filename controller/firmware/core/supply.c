/* The battery and the throttle curve: the command that gives a rotor speed, and the low battery. */
#include "internal.h"

#define STEERING_RESERVE 0.1f /* of the spare thrust */
#define MIN_VOLTAGE 0.1f      /* a smaller reading counts as this, since 0 stands for no reading */
#define MIN_AT_REST 0.7f      /* of the full voltage; an empty pack has 0.78 */
#define MAX_AT_REST 1.2f

/* The throttle curve and its inverse, as in scenario/motor.py. */
static float speed_at(float drive, const rl_motors *motors) {
    const float above = (drive - motors->dead_band) / (1.0f - motors->dead_band);
    if (drive <= 0.0f || above <= 0.0f) return 0.0f;
    const float linear = 1.0f - motors->curvature;
    return 2.0f * above / (linear + square_root(linear * linear + 4.0f * motors->curvature * above));
}

static float drive_for(float speed, const rl_motors *motors) {
    return motors->dead_band + (1.0f - motors->dead_band) * speed * (1.0f - motors->curvature + motors->curvature * speed);
}

static float filtered(float last, float reading, float gain) {
    const float value = maximum(reading, MIN_VOLTAGE);
    return last == 0.0f ? value : last + gain * (value - last);
}

/* Filter a new reading, and set the limits on thrust to what that voltage allows.
 * A reading that this pack cannot give changes no command, but a low one is a low battery. */
void rl_read_battery(rl_parameters *p, rl_supply *supply, const rl_battery_reading *reading) {
    const rl_motors *motors = &p->motors;
    rl_rotors *rotors = &p->rotors;
    const float at_rest = reading->voltage + motors->resistance * reading->current;
    if (!(reading->present && motors->rated_voltage > 0.0f && absolute(at_rest) < 1e9f)) return;
    supply->rest_voltage = filtered(supply->rest_voltage, at_rest, motors->rest_gain);
    if (!(at_rest > MIN_AT_REST * motors->full_voltage && at_rest < MAX_AT_REST * motors->full_voltage)) return;
    supply->voltage = filtered(supply->voltage, reading->voltage / motors->rated_voltage, motors->voltage_gain);

    const float top_speed = speed_at(supply->voltage, motors);
    rotors->highest_thrust = maximum(top_speed * top_speed, rotors->lowest_thrust);
    float busiest = 0.0f;
    for (int i = 0; i < 4; i++) busiest = maximum(busiest, rotors->each[i].per_thrust);
    const float thrust = rotors->highest_thrust / (busiest * p->mass);
    p->limits.thrust = thrust;
    p->limits.vertical_thrust = thrust - STEERING_RESERVE * maximum(thrust - p->gravity, 0.0f);
}

int rl_is_battery_low(const rl_parameters *p, const rl_supply *supply) {
    return supply->rest_voltage > 0.0f && supply->rest_voltage < p->motors.low_voltage;
}

/* True if a command is the speed itself. */
static int is_linear(const rl_parameters *p, const rl_supply *supply) {
    return supply->voltage == 0.0f && p->motors.dead_band == 0.0f && p->motors.curvature == 0.0f;
}

/* The motor command for a speed, which is a fraction of `motor.max_speed`. */
float rl_command_for(const rl_parameters *p, const rl_supply *supply, float speed) {
    if (is_linear(p, supply)) return speed;
    return clamp(drive_for(speed, &p->motors) / (supply->voltage > 0.0f ? supply->voltage : 1.0f), 0.0f, 1.0f);
}

/* The inverse of rl_command_for. */
float rl_speed_of(const rl_parameters *p, const rl_supply *supply, float command) {
    if (is_linear(p, supply)) return command;
    return speed_at(command * (supply->voltage > 0.0f ? supply->voltage : 1.0f), &p->motors);
}
