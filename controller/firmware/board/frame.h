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
    uint8_t body[RL_MAX_BODY]; /* body[0] is the kind */
    uint32_t length;
    uint32_t frame_length; /* of the good frame that the last byte ended, without its CRC; else 0 */
    uint8_t remaining;     /* bytes left in this COBS block */
    uint8_t zero_follows;  /* this block ends with an implied zero */
    uint8_t overflowed;
} rl_receiver;

/* Takes one byte. True if it ends a good frame, which stays in `self` until the next byte. */
int rl_frame_receive(rl_receiver *self, uint8_t byte);

/* Copies that frame's message out. False, with `message` untouched, if it is not `size` bytes. */
int rl_frame_read(const rl_receiver *self, void *message, uint32_t size);

/* Sends a message of up to 60 words, which is too short to need a full 254-byte COBS block. */
void rl_frame_send(uint8_t kind, const void *message, uint32_t size, rl_put_byte *put, void *port);

#endif
