/* Serves the flight core over a serial line. This code is independent of the hardware. */
#ifndef RL_SERVER_H
#define RL_SERVER_H

#include "frame.h"
#include "types.h"

/* The PC's frames are answered with the same kind. user/server.c has more kinds. */
enum {
    RL_FRAME_HELLO = 1,      /* nothing; answered with rl_core_layout() */
    RL_FRAME_PARAMETERS = 2, /* rl_parameters, which start a new flight; answered with nothing */
    RL_FRAME_TICK = 3,       /* rl_tick_input; answered with rl_command */
    RL_FRAME_NO_FLIGHT = 4,  /* the answer to a tick before any parameters, as after a reset */
    RL_FRAME_FAULT = 5,      /* the answer to anything after a fault: PC, LR, CFSR and BFAR */
};

typedef struct {
    rl_sensors sensors;
    rl_battery_reading battery;
} rl_tick_input;

/* The emulator relies on the order of the first two fields. */
typedef struct {
    rl_command command;
#ifndef RL_USER_CORE
    rl_core_memory memory;
    rl_parameters parameters;
    rl_core *core;
#endif
    rl_tick_input input;
    rl_receiver receiver;
} rl_server;

/* Gives the variables that are not rotorloop's their first values, and runs C++ constructors. The
 * board layer provides it. */
void rl_start_statics(void);

/* Answers the frame that has just been received. */
void rl_answer(rl_server *self, rl_put_byte *put, void *port);

/* Takes one byte from the line, and answers through `put` if that byte completes a request.
 * `self` starts zeroed. */
static inline void rl_serve(rl_server *self, uint8_t byte, rl_put_byte *put, void *port) {
    if (rl_frame_receive(&self->receiver, byte)) rl_answer(self, put, port);
}

#endif
