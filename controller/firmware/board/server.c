#include "server.h"

/* A compile-time assertion. */
typedef char parameters_fit_a_frame[sizeof(rl_parameters) <= 4 * RL_MAX_WORDS ? 1 : -1];

void rl_answer(rl_server *self, rl_put_byte *put, void *port) {
    rl_receiver *frame = &self->receiver;
    const uint8_t kind = frame->body[0];
    if (kind == RL_FRAME_HELLO) {
        const uint32_t layout = rl_core_layout();
        rl_frame_send(kind, &layout, sizeof layout, put, port);
    } else if (kind == RL_FRAME_PARAMETERS && rl_frame_read(frame, &self->parameters, sizeof self->parameters)) {
        self->core = rl_core_init(&self->memory, &self->parameters);
        self->command.tick = -1;
        rl_frame_send(kind, 0, 0, put, port);
    } else if (kind == RL_FRAME_TICK && !self->core) {
        rl_frame_send(RL_FRAME_NO_FLIGHT, 0, 0, put, port);
    } else if (kind == RL_FRAME_TICK && rl_frame_read(frame, &self->input, sizeof self->input)) {
        /* If an answer is lost the PC asks again, and that must not step the core twice. */
        const rl_sensors *sensors = &self->input.sensors;
        if (sensors->tick != self->command.tick) {
            rl_core_read_battery(self->core, &self->input.battery);
            rl_core_step(self->core, sensors, &sensors->setpoint, &self->command);
        }
        rl_frame_send(kind, &self->command, sizeof self->command, put, port);
    }
}
