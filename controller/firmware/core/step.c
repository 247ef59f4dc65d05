/* The flight core as one function: from its state, the sensors and a setpoint to a command. */
#include "internal.h"

#define MAX_FINITE_DEMAND 1e18f /* a larger demand counts as infinite */

uint32_t rl_core_layout(void) { return RL_LAYOUT; }

rl_core *rl_core_init(rl_core_memory *memory, const rl_parameters *parameters) {
    for (int i = 0; i < RL_CORE_SIZE; i++) memory->bytes[i] = 0;
    rl_core *self = (rl_core *)memory;
    self->parameters = *parameters;
    return self;
}

void rl_core_read_battery(rl_core *self, const rl_battery_reading *reading) {
    rl_read_battery(&self->parameters, &self->supply, reading);
}

/* Estimate the state and choose the mode. True if the control law must now set `demand`. */
int rl_begin_tick(rl_core *self, const rl_sensors *sensors, const rl_setpoint *setpoint) {
    rl_parameters *p = &self->parameters;
    if (!self->running) {
        self->running = 1;
        /* A flight starts with arming, unless the core takes over a vehicle that is already flying. */
        self->modes.land.grounded = setpoint->mode < RL_MODE_MISSION || setpoint->mode > RL_MODE_LAND;
        self->estimator.state.attitude = IDENTITY;
        rl_init_motor_model(p, &self->compensator, self->modes.land.grounded);
        rl_reset_land_detector(p, &self->modes.land, &self->estimator.state, setpoint);
    }
    if (setpoint->gains.present) {
        p->gains.position = setpoint->gains.position;
        p->gains.velocity = setpoint->gains.velocity;
        p->gains.attitude = setpoint->gains.attitude;
        p->gains.rate = setpoint->gains.rate;
    }
    rl_estimator *e = &self->estimator;
    e->standing = p->has_ground && rl_is_standing(&self->modes.land) && rl_is_near_ground(p, e);
    e->at_rest = e->standing && self->modes.mode == RL_MODE_DISARMED;
    rl_estimate(p, &self->estimator, sensors);
    rl_choose_mode(p, &self->modes, &self->estimator, &self->supply, setpoint, self->thrust);
    self->desired_attitude = self->estimator.state.attitude;
    self->desired_rate = ZERO;
    return self->modes.mode != RL_MODE_DISARMED;
}

/* `target` in place of a position law's output, with the weight along b3 as thrust. */
static rl_desired follow_attitude(const rl_parameters *p, const rl_state *state, const rl_attitude_setpoint *target) {
    const float thrust = maximum(p->gravity * body_z(state->attitude).z, 0.0f);
    return (rl_desired){thrust, target->orientation, target->angular_velocity, target->angular_acceleration};
}

/* Set `demand` by the built-in position and attitude laws. */
static void run_control_law(rl_core *self) {
    const rl_parameters *p = &self->parameters;
    const rl_state *state = &self->estimator.state;
    const rl_setpoint *setpoint = &self->modes.setpoint;
    rl_desired desired;
    if (p->compensation) {
        const rl_land_detector *land = &self->modes.land;
        if (land->grounded) rl_reset_observers_on_ground(&self->compensator, state);
        const rl_force_estimate forces = rl_update_observers(p, &self->compensator, state, land->grounded || land->contact);
        if (setpoint->attitude.present)
            desired = follow_attitude(p, state, &setpoint->attitude);
        else
            desired = rl_compensated_law(p, state, setpoint, &forces, land->max_tilt_tangent);
    } else if (setpoint->attitude.present) {
        desired = follow_attitude(p, state, &setpoint->attitude);
    } else {
        desired = rl_position_law(p, state, setpoint);
    }
    self->desired_attitude = desired.attitude;
    self->desired_rate = desired.angular_velocity;
    self->demand.thrust = p->mass * desired.thrust;
    self->demand.moment = rl_attitude_law(p, state, &desired, self->compensator.angular_disturbance);
}

/* Allocate `demand` to the motors, and fill in `command`. */
void rl_end_tick(rl_core *self, const rl_sensors *sensors, rl_command *command) {
    const rl_parameters *p = &self->parameters;
    rl_modes *modes = &self->modes;
    if (modes->mode != RL_MODE_DISARMED &&
        !(absolute(self->demand.thrust) + norm(self->demand.moment) < MAX_FINITE_DEMAND)) {
        modes->mode = RL_MODE_DISARMED;
        modes->failsafe = RL_FAILSAFE_NOT_FINITE;
        modes->landed = 1;
    }
    *command = (rl_command){.t = sensors->t, .tick = sensors->tick, .mode = modes->mode, .failsafe = modes->failsafe};
    if (modes->mode == RL_MODE_DISARMED) {
        self->saturated = 0;
        self->compensator.observers_running = 0;
    } else {
        const float spool = modes->land.spool;
        rl_demand demand = {spool * self->demand.thrust, scale(spool, self->demand.moment)};
        command->thrust = demand.thrust;
        command->moment = demand.moment;
        if (p->compensation) demand = rl_lag_compensation(p, &self->compensator, demand);
        self->saturated = rl_allocate(&p->rotors, demand, command->motors);
        for (int i = 0; i < 4; i++) command->motors[i] = rl_command_for(p, &self->supply, command->motors[i]);
    }
    self->thrust = modes->mode == RL_MODE_DISARMED ? 0.0f : self->demand.thrust / p->mass;
    /* Replayed sensors do not respond to this core's commands. The motor model gets the logged command
     * then, or the observers would wind up. */
    if (p->compensation)
        rl_step_motor_model(p, &self->compensator, &self->supply,
                            sensors->replayed.present ? &sensors->replayed.command : command);
}

void rl_core_step(rl_core *self, const rl_sensors *sensors, const rl_setpoint *setpoint, rl_command *command) {
    if (rl_begin_tick(self, sensors, setpoint)) run_control_law(self);
    rl_end_tick(self, sensors, command);
}
