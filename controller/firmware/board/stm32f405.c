/* The board layer: start-up, a 168 MHz clock, and a polled USART1 on PA9 (TX) and PA10 (RX).
 * Register names and values follow ST's reference manual RM0090. */
#include <stddef.h>

#include "server.h"

#ifndef RL_BAUD
#define RL_BAUD 2000000
#endif

#define REGISTER(address) (*(volatile uint32_t *)(address))
#define CPACR REGISTER(0xe000ed88)
#define RCC_CR REGISTER(0x40023800)
#define RCC_PLLCFGR REGISTER(0x40023804)
#define RCC_CFGR REGISTER(0x40023808)
#define RCC_AHB1ENR REGISTER(0x40023830)
#define RCC_APB2ENR REGISTER(0x40023844)
#define FLASH_ACR REGISTER(0x40023c00)
#define GPIOA_MODER REGISTER(0x40020000)
#define GPIOA_OSPEEDR REGISTER(0x40020008)
#define GPIOA_AFRH REGISTER(0x40020024)
#define USART1_SR REGISTER(0x40011000)
#define USART1_DR REGISTER(0x40011004)
#define USART1_BRR REGISTER(0x40011008)
#define USART1_CR1 REGISTER(0x4001100c)

extern uint32_t stack_bottom[], stack_top[], bss_start[], bss_end[]; /* from the linker script */

static rl_server server;

/* Compilers call these for struct copies, and there is no C library. `volatile` stops them from
 * turning each loop back into a call to itself. */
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

/* Returns USART1's clock in Hz. The PLL runs from the internal oscillator, which every board has. */
static uint32_t start_clock(void) {
    RCC_PLLCFGR = (RCC_PLLCFGR & 0xf0bc8000u) | 7u << 24 | 168u << 6 | 8u; /* 16 MHz / 8 * 168 / 2 */
    RCC_CR |= 1u << 24; /* PLLON; then wait for PLLRDY */
    for (uint32_t tries = 0; !(RCC_CR & 1u << 25); tries++)
        if (tries == 10000) return 16000000; /* an emulator has no PLL */
    FLASH_ACR = 7u << 8 | 5u;                /* caches, prefetch and five wait states */
    while ((FLASH_ACR & 7u) != 5u) {}
    RCC_CFGR = 4u << 13 | 5u << 10;          /* APB2 at a half, APB1 at a quarter */
    RCC_CFGR |= 2u;                          /* switch to the PLL, and wait until that is done */
    while ((RCC_CFGR & 12u) != 8u) {}
    return 84000000;
}

static void start_usart(uint32_t clock) {
    RCC_AHB1ENR |= 1u;      /* GPIOA's clock */
    RCC_APB2ENR |= 1u << 4; /* USART1's clock */
    (void)RCC_APB2ENR;      /* a peripheral needs two cycles after its clock starts */
    GPIOA_AFRH |= 7u << 4 | 7u << 8; /* alternate function 7 on PA9 and PA10 */
    GPIOA_OSPEEDR |= 2u << 18;
    GPIOA_MODER |= 2u << 18 | 2u << 20;
    USART1_BRR = (clock + RL_BAUD / 2) / RL_BAUD;
    USART1_CR1 = 1u << 13 | 1u << 3 | 1u << 2; /* on, sending and receiving; 8N1 */
}

static void put(void *port, uint8_t byte) {
    (void)port;
    while (!(USART1_SR & 1u << 7)) {} /* wait for TXE */
    USART1_DR = byte;
}

__attribute__((noinline)) static void serve(void) {
    for (;;) /* poll RXNE */
        if (USART1_SR & 1u << 5) rl_serve(&server, (uint8_t)USART1_DR, put, 0);
}

/* `serve` for the emulator, which has no USART and leaves the received bytes in memory. */
static void serve_bytes(const uint8_t *bytes, const uint8_t *end) {
    while (bytes < end)
        if (USART1_SR & 1u << 5) rl_serve(&server, *bytes++, put, 0);
}

void reset(void) {
    CPACR |= 15u << 20; /* the FPU must be on before any function that uses it is entered */
    __asm__ volatile("dsb\n isb");
    for (volatile uint32_t *word = bss_start; word < bss_end; word++) *word = 0;
    start_usart(start_clock());
    serve();
}

static void halt(void) {
    for (;;) {}
}

typedef void handler(void);

__attribute__((section(".vectors"), used)) static const struct {
    void *stack;
    handler *handlers[15];
    /* No interrupt is used, so this space holds the addresses that the emulator needs. */
    handler *serve, *serve_bytes;
    void *memory, *command, *stack_bottom;
} vectors = {
    stack_top,
    {reset, halt, halt, halt, halt, halt},
    serve,
    (handler *)serve_bytes,
    &server.memory,
    &server.command,
    stack_bottom,
};
