#include "frame.h"

/* The CRC's change for each value of a byte. It is linear, so it is the sum of the changes for the
 * byte's bits. That of the highest bit is the polynomial, and each lower one is a step further. */
#define TERM(n, bit, change) ((n) >> (bit) & 1 ? (change) : 0u)
#define ENTRY(n) \
    (TERM(n, 0, 0x77073096u) ^ TERM(n, 1, 0xee0e612cu) ^ TERM(n, 2, 0x076dc419u) ^ \
     TERM(n, 3, 0x0edb8832u) ^ TERM(n, 4, 0x1db71064u) ^ TERM(n, 5, 0x3b6e20c8u) ^ \
     TERM(n, 6, 0x76dc4190u) ^ TERM(n, 7, 0xedb88320u))
#define ENTRIES_4(n) ENTRY(n), ENTRY(n + 1), ENTRY(n + 2), ENTRY(n + 3)
#define ENTRIES_16(n) ENTRIES_4(n), ENTRIES_4(n + 4), ENTRIES_4(n + 8), ENTRIES_4(n + 12)
#define ENTRIES_64(n) ENTRIES_16(n), ENTRIES_16(n + 16), ENTRIES_16(n + 32), ENTRIES_16(n + 48)
static const uint32_t CRC_TABLE[256] = {ENTRIES_64(0), ENTRIES_64(64), ENTRIES_64(128), ENTRIES_64(192)};

static uint32_t crc32(const uint8_t *bytes, uint32_t length) {
    uint32_t crc = 0xffffffffu;
    for (uint32_t i = 0; i < length; i++) crc = crc >> 8 ^ CRC_TABLE[(crc ^ bytes[i]) & 255u];
    return ~crc;
}

/* The little-endian 32-bit word at `b`. */
static uint32_t word_at(const uint8_t *b) {
    return b[0] | (uint32_t)b[1] << 8 | (uint32_t)b[2] << 16 | (uint32_t)b[3] << 24;
}

int rl_frame_end(rl_receiver *self) {
    const uint32_t received = self->length;
    self->length = self->frame_length = 0;
    if (received == sizeof self->body) return 0; /* too long */
    /* Undo the COBS in place: each block starts with its length, and most end with an implied zero. */
    const uint8_t *in = self->body, *const end = in + received;
    uint8_t *out = self->body;
    while (in < end) {
        const uint8_t code = *in;
        if (code > end - in) return 0;
        const uint8_t *const block_end = in++ + code;
        while (in < block_end) *out++ = *in++;
        if (code != 255 && in < end) *out++ = 0;
    }
    const uint32_t length = (uint32_t)(out - self->body);
    if (length <= 4 || crc32(self->body, length - 4) != word_at(out - 4)) return 0;
    self->frame_length = length - 4;
    return 1;
}

static uint32_t bit_at(const uint8_t *bitmap, uint32_t index) { return (bitmap[index / 8] >> (index % 8)) & 1u; }

int rl_frame_read(const rl_receiver *self, void *message, uint32_t size) {
    const uint32_t word_count = size / 4;
    const uint32_t start = 1 + (word_count + 7) / 8; /* after the kind and the bitmap */
    const uint8_t *bitmap = self->body + 1, *next = self->body + start;
    if (self->frame_length < start) return 0;
    uint32_t nonzero_count = 0;
    for (uint32_t i = 0; i < word_count; i += 8) {
        const uint32_t used = word_count - i < 8 ? (1u << (word_count - i)) - 1 : 255u;
        for (uint32_t bits = bitmap[i / 8] & used; bits; bits &= bits - 1) nonzero_count++;
    }
    if (self->frame_length != start + 4 * nonzero_count) return 0;
    uint32_t *out = message;
    for (uint32_t i = 0; i < word_count; i++) {
        out[i] = 0;
        if (!bit_at(bitmap, i)) continue;
        out[i] = word_at(next);
        next += 4;
    }
    return 1;
}

void rl_frame_send(uint8_t kind, const void *message, uint32_t size, rl_put_byte *put, void *port) {
    uint8_t body[254];
    const uint8_t *in = message;
    uint32_t length = 1 + (size / 4 + 7) / 8;
    body[0] = kind;
    for (uint32_t i = 1; i < length; i++) body[i] = 0;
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
