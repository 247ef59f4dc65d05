/* Frames on a serial line: 0, COBS(kind, bitmap, words, CRC-32), 0.
 *
 * The bitmap has a bit for each 32-bit word of the message, and only words that are not zero
 * follow it. A zero byte occurs nowhere inside a frame, so after damage the receiver
 * resynchronises at the next one.
 */
#ifndef RL_FRAME_H
#define RL_FRAME_H

#include <stdint.h>

#define RL_MAX_WORDS 256
#define RL_MAX_BODY (1 + RL_MAX_WORDS / 8 + 4 * RL_MAX_WORDS + 4)

typedef void rl_put_byte(void *port, uint8_t byte);

/* The state of the frame decoder. It starts zeroed. */
typedef struct {
    /* The bytes received, with COBS's codes and one to spare; after a good frame, its body, from the kind on. */
    uint8_t body[RL_MAX_BODY + RL_MAX_BODY / 254 + 2];
    uint32_t length;       /* of the bytes received */
    uint32_t frame_length; /* of the last good frame, without its CRC */
} rl_receiver;

/* Decodes the bytes received since the last zero. True if they are a good frame. */
int rl_frame_end(rl_receiver *self);

/* Takes one byte. True if it ends a good frame, which stays in `self` until the next byte. */
static inline int rl_frame_receive(rl_receiver *self, uint8_t byte) {
    if (byte == 0) return rl_frame_end(self);
    if (self->length < sizeof self->body) self->body[self->length++] = byte;
    return 0;
}

/* Copies that frame's message out, as words. False, with `message` untouched, if it is not `size` bytes. */
int rl_frame_read(const rl_receiver *self, void *message, uint32_t size);

/* Sends a message of up to 60 words, which is too short to need a full 254-byte COBS block. */
void rl_frame_send(uint8_t kind, const void *message, uint32_t size, rl_put_byte *put, void *port);

#endif
