/* Stands in for the parts of the C and C++ libraries that need an operating system. Every symbol is
 * weak, so a user's own `malloc` or `printf` wins. */
#define WEAK __attribute__((weak))

/* A call to one of these is a fault. firmware/missing.py lists them in missing.h, at build time. */
#define MISSING(name) \
    WEAK void missing_##name(void) __asm__(#name); \
    void missing_##name(void) { __builtin_trap(); }
#include "missing.h"

/* A flight never ends for the microcontroller, so no destructor runs. */
WEAK void *const __dso_handle = 0;
WEAK int __cxa_atexit(void) { return 0; }
WEAK int __aeabi_atexit(void) { return 0; }
WEAK int atexit(void) { return 0; }

WEAK int *__errno_location(void) {
    static int number;
    return &number;
}

/* zig links musl's start-up code, which names this. It never runs. */
WEAK int main(void) { return 0; }
