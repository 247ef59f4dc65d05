/* Serves a user's law (RL_USER_LAW) or flight core (RL_USER_CORE), in place of board/server.c.
 *
 * The PC reads the user's tables, and writes the parameters and the preview, straight in memory.
 */
#include <string.h>

#include "outer.h"
#include "server.h"

#define PROTOCOL 1 /* of this file's frames and rl_setup; targets/chip/device.py has the same number */

/* RL_FRAME_HELLO is answered with rl_directory. */
enum {
    FRAME_RESTART = 6, /* nothing; starts the user's variables afresh; answered with nothing */
    FRAME_READ = 7,    /* a block with no bytes; answered with them */
    FRAME_WRITE = 8,   /* a block; answered with its header */
    FRAME_SKIP = 9,    /* as a tick, but too old to need a command */
    FRAME_SIGNALS = 10 /* follows the answer to a tick: its tick is the id, and the sample's the size */
};

typedef struct {
    uint32_t address, id, size;
    uint8_t bytes[224];
} memory_block;

extern rl_preview_table rl_preview __attribute__((weak));
extern const rl_variable_table rl_parameter_table __attribute__((weak)), rl_signal_table __attribute__((weak));

static rl_setup setup;
static void *user_state;

#ifdef RL_USER_LAW
#define IS_LAW 1
rl_schedule rl_law_schedule;

static void start(rl_server *self) {
    self->core = 0;
    rl_start_schedule(&rl_law_schedule, user_state);
}

static int is_ready(const rl_server *self) { return self->core != 0; }
static int32_t last_sample(const rl_server *self) { return (void)self, rl_law_schedule.status.started; }

static void run_tick(rl_server *self, int skip) {
    rl_core_read_battery(self->core, &self->input.battery);
    rl_run_law_tick(&rl_law_schedule, &setup, self->core, &self->input.sensors, skip ? 0 : &self->command);
}
#else
#define IS_LAW 0
static void start(rl_server *self) { (void)self; }
static int is_ready(const rl_server *self) { return (void)self, user_state != 0; }
static int32_t last_sample(const rl_server *self) { return self->input.sensors.tick; }

static void run_tick(rl_server *self, int skip) {
    (void)skip; /* the PC merges skipped samples for a flight core */
    const rl_sensors *sensors = &self->input.sensors;
    self->command = (rl_command){.t = sensors->t, .tick = sensors->tick, .mode = sensors->setpoint.mode};
    rl_input.t = sensors->t;
    rl_input.tick = sensors->tick;
    /* The user's source may have an older header beside it. */
    if (rl_input.size >= sizeof rl_input) rl_input.battery_reading = self->input.battery;
    rl_control(user_state, &setup.vehicle, sensors, &sensors->setpoint, &self->command);
}
#endif

__attribute__((section(".rodata.rl_directory"))) const struct {
    uint32_t layout, protocol, is_law;
    const void *setup, *input, *preview, *parameters, *signals;
} rl_directory = {RL_LAYOUT, PROTOCOL, IS_LAW, &setup, &rl_input, &rl_preview, &rl_parameter_table, &rl_signal_table};

/* The emulator reads the signals from memory and sets this, so that their cost is not counted. */
rl_flag rl_signals_are_read;

/* Sends all the signals' floats in a row, a block at a time. A block's address counts the blocks. */
__attribute__((noinline)) static void send_signals(const rl_server *self, rl_put_byte *put, void *port) {
    memory_block out = {0, (uint32_t)self->input.sensors.tick, (uint32_t)last_sample(self), {0}};
    uint32_t length = 0;
    for (uint32_t i = 0; i < rl_signal_table.count && last_sample(self) != RL_NO_TICK; i++) {
        for (uint32_t j = 0; j < rl_signal_table.items[i].count; j++) {
            if (length == sizeof out.bytes) {
                rl_frame_send(FRAME_SIGNALS, &out, sizeof out, put, port);
                memset(out.bytes, 0, sizeof out.bytes);
                out.address++;
                length = 0;
            }
            memcpy(out.bytes + length, &rl_signal_table.items[i].values[j], sizeof(float));
            length += sizeof(float);
        }
    }
    rl_frame_send(FRAME_SIGNALS, &out, sizeof out, put, port);
}

__attribute__((noinline)) static void copy_block(const rl_receiver *frame, rl_put_byte *put, void *port) {
    memory_block b;
    const uint8_t kind = frame->body[0];
    if (!rl_frame_read(frame, &b, sizeof b) || b.size > sizeof b.bytes) return;
    if (kind == FRAME_WRITE) {
        memcpy((void *)b.address, b.bytes, b.size);
        memset(b.bytes, 0, sizeof b.bytes);
    } else {
        memcpy(b.bytes, (const void *)b.address, b.size);
    }
    rl_frame_send(kind, &b, sizeof b, put, port);
}

void rl_answer(rl_server *self, rl_put_byte *put, void *port) {
    rl_receiver *frame = &self->receiver;
    const uint8_t kind = frame->body[0];
    const int is_tick = kind == RL_FRAME_TICK || kind == FRAME_SKIP;
    if (kind == RL_FRAME_HELLO) {
        rl_frame_send(kind, &rl_directory, sizeof rl_directory, put, port);
    } else if (kind == FRAME_RESTART) {
        rl_start_statics();
        user_state = rl_controller_state();
        self->command.tick = RL_NO_TICK;
        start(self);
        rl_frame_send(kind, 0, 0, put, port);
    } else if (kind == FRAME_READ || kind == FRAME_WRITE) {
        copy_block(frame, put, port);
#ifdef RL_USER_LAW
    } else if (kind == RL_FRAME_PARAMETERS && rl_frame_read(frame, &self->parameters, sizeof self->parameters)) {
        self->core = rl_core_init(&self->memory, &self->parameters);
        rl_frame_send(kind, 0, 0, put, port);
#endif
    } else if (is_tick && !is_ready(self)) {
        rl_frame_send(RL_FRAME_NO_FLIGHT, 0, 0, put, port);
    } else if (is_tick && rl_frame_read(frame, &self->input, sizeof self->input)) {
        /* If an answer is lost the PC asks again, and that must not step the controller twice. */
        if (self->input.sensors.tick != self->command.tick) run_tick(self, kind == FRAME_SKIP);
        self->command.tick = self->input.sensors.tick;
        rl_frame_send(kind, &self->command, sizeof self->command, put, port);
        if (&rl_signal_table && !rl_signals_are_read) send_signals(self, put, port);
    }
}
