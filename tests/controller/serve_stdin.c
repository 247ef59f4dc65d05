/* The board's server with standard input and output as its serial line. */
#include <stdio.h>

#include "server.h"

static void put(void *port, uint8_t byte) { fputc(byte, (FILE *)port); }

int main(void) {
    static rl_server server;
    for (int byte; (byte = getchar()) != EOF;) rl_serve(&server, (uint8_t)byte, put, stdout);
    return 0;
}
