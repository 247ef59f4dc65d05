/* What the built-in image needs of a C library. An image with a user's code has a real one. */
#include <stddef.h>
#include <stdint.h>

/* Compilers call these for struct copies. `volatile` stops them from turning each loop back into a
 * call to itself. */
void *memcpy(void *to, const void *from, size_t size) {
    size_t i = 0;
    if (((uintptr_t)to | (uintptr_t)from) % 4 == 0)
        for (; i + 4 <= size; i += 4) ((volatile uint32_t *)to)[i / 4] = ((const uint32_t *)from)[i / 4];
    for (; i < size; i++) ((volatile uint8_t *)to)[i] = ((const uint8_t *)from)[i];
    return to;
}

void *memset(void *to, int value, size_t size) {
    size_t i = 0;
    if ((uintptr_t)to % 4 == 0)
        for (; i + 4 <= size; i += 4) ((volatile uint32_t *)to)[i / 4] = (uint8_t)value * 0x01010101u;
    for (; i < size; i++) ((volatile uint8_t *)to)[i] = (uint8_t)value;
    return to;
}

#ifdef __clang__ /* it uses the names of Arm's run-time ABI */
void __aeabi_memcpy(void *to, const void *from, size_t size) { memcpy(to, from, size); }
void __aeabi_memcpy4(void *to, const void *from, size_t size) { memcpy(to, from, size); }
void __aeabi_memclr(void *to, size_t size) { memset(to, 0, size); }
void __aeabi_memclr4(void *to, size_t size) { memset(to, 0, size); }
#endif
