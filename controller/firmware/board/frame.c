#include "frame.h"

static uint32_t crc32(const uint8_t *bytes, uint32_t length) {
    uint32_t crc = 0xffffffffu;
    for (uint32_t i = 0; i < length; i++) {
        crc ^= bytes[i];
        for (int bit = 0; bit < 8; bit++) crc = (crc >> 1) ^ (0xedb88320u & (0u - (crc & 1u)));
    }
    return ~crc;
}

/* The little-endian 32-bit word at `b`. */
static uint32_t word_at(const uint8_t *b) {
    return b[0] | (uint32_t)b[1] << 8 | (uint32_t)b[2] << 16 | (uint32_t)b[3] << 24;
}

static void append(rl_receiver *self, uint8_t byte) {
    if (self->length < RL_MAX_BODY)
        self->body[self->length++] = byte;
    else
        self->overflowed = 1;
}

int rl_frame_receive(rl_receiver *self, uint8_t byte) {
    self->frame_length = 0;
    if (byte == 0) {
        const uint32_t length = self->length;
        if (length > 4 && !self->remaining && !self->overflowed &&
            crc32(self->body, length - 4) == word_at(self->body + length - 4))
            self->frame_length = length - 4;
        self->length = self->remaining = self->zero_follows = self->overflowed = 0;
    } else if (self->remaining) {
        append(self, byte);
        self->remaining--;
    } else {
        if (self->zero_follows) append(self, 0);
        self->remaining = (uint8_t)(byte - 1);
        self->zero_follows = byte != 255;
    }
    return self->frame_length != 0;
}

static uint32_t bit_at(const uint8_t *bitmap, uint32_t index) { return (bitmap[index / 8] >> (index % 8)) & 1u; }

int rl_frame_read(const rl_receiver *self, void *message, uint32_t size) {
    const uint32_t word_count = size / 4;
    const uint32_t start = 1 + (word_count + 7) / 8; /* after the kind and the bitmap */
    const uint8_t *bitmap = self->body + 1, *next = self->body + start;
    if (self->frame_length < start) return 0;
    uint32_t nonzero_count = 0;
    for (uint32_t i = 0; i < word_count; i++) nonzero_count += bit_at(bitmap, i);
    if (self->frame_length != start + 4 * nonzero_count) return 0;
    uint8_t *out = message; /* both ends are little-endian */
    for (uint32_t i = 0; i < size; i++) out[i] = bit_at(bitmap, i / 4) ? *next++ : 0;
    return 1;
}

void rl_frame_send(uint8_t kind, const void *message, uint32_t size, rl_put_byte *put, void *port) {
    uint8_t body[254] = {kind};
    const uint8_t *in = message;
    uint32_t length = 1 + (size / 4 + 7) / 8;
    for (uint32_t i = 0; i < size / 4; i++) {
        if (word_at(in + 4 * i) == 0) continue;
        body[1 + i / 8] |= (uint8_t)(1u << i % 8);
        for (uint32_t j = 0; j < 4; j++) body[length++] = in[4 * i + j];
    }
    const uint32_t crc = crc32(body, length);
    for (uint32_t j = 0; j < 4; j++) body[length++] = (uint8_t)(crc >> 8 * j);

    /* COBS: each run of nonzero bytes is sent after its length plus one. */
    put(port, 0);
    for (uint32_t start = 0, end = 0; start <= length; start = ++end) {
        while (end < length && body[end] != 0) end++;
        put(port, (uint8_t)(end - start + 1));
        for (uint32_t i = start; i < end; i++) put(port, body[i]);
    }
    put(port, 0);
}
