/* The board layer: start-up, a 168 MHz clock, a polled USART, and the report of a fault.
 * Register names and values follow ST's reference manual RM0090. */
#include "server.h"

#ifndef RL_BAUD
#define RL_BAUD 2000000
#endif
#ifndef RL_USART /* from 1 to 6. A pin is 16 times its port, with A as 0, plus its number. */
#define RL_USART 1
#define RL_TX_PIN 9
#define RL_RX_PIN 10
#endif

#define ON_APB2 (RL_USART == 1 || RL_USART == 6)
#define USART_CLOCK (ON_APB2 ? 84000000 : 42000000) /* Hz */
#define USART_BASE (RL_USART == 1 ? 0x40011000 : RL_USART == 6 ? 0x40011400 : 0x40003c00 + 0x400 * RL_USART)
#define DIVIDER(clock) (((clock) + RL_BAUD / 2) / RL_BAUD)

#if DIVIDER(USART_CLOCK) < 16 || DIVIDER(USART_CLOCK) > 65535
#error "this USART's baud rate register cannot hold RL_BAUD"
#elif DIVIDER(USART_CLOCK) * RL_BAUD > USART_CLOCK / 50 * 51 || DIVIDER(USART_CLOCK) * RL_BAUD < USART_CLOCK / 50 * 49
#error "this USART cannot come within 2% of RL_BAUD"
#endif

#define REGISTER(address) (*(volatile uint32_t *)(address))
#define CFSR REGISTER(0xe000ed28)
#define BFAR REGISTER(0xe000ed38)
#define CPACR REGISTER(0xe000ed88)
#define RCC_CR REGISTER(0x40023800)
#define RCC_PLLCFGR REGISTER(0x40023804)
#define RCC_CFGR REGISTER(0x40023808)
#define RCC_AHB1ENR REGISTER(0x40023830)
#define RCC_APBENR REGISTER(ON_APB2 ? 0x40023844 : 0x40023840)
#define FLASH_ACR REGISTER(0x40023c00)
#define GPIO(pin, offset) REGISTER(0x40020000 + 0x400 * ((pin) / 16) + (offset))
#define GPIO_MODER(pin) GPIO(pin, 0)
#define GPIO_OSPEEDR(pin) GPIO(pin, 8)
#define GPIO_AFR(pin) GPIO(pin, 0x20 + 4 * ((pin) % 16 / 8))
#define USART_SR REGISTER(USART_BASE)
#define USART_DR REGISTER(USART_BASE + 4)
#define USART_BRR REGISTER(USART_BASE + 8)
#define USART_CR1 REGISTER(USART_BASE + 12)

typedef void handler(void);

/* From the linker script. */
extern uint32_t rl_stack_bottom[], rl_stack_top[], rl_own_bss[], rl_bss_end[];
extern uint32_t rl_data[], rl_data_end[], rl_data_in_flash[];
extern handler *const rl_constructors[], *const rl_constructors_end[];

rl_server rl_board_server;

/* Returns the USART's clock in Hz. The PLL runs from the internal oscillator, which every board has. */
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
    return USART_CLOCK;
}

static void connect_pin(uint32_t pin) {
    RCC_AHB1ENR |= 1u << pin / 16; /* the port's clock */
    (void)RCC_AHB1ENR;             /* a peripheral needs two cycles after its clock starts */
    GPIO_AFR(pin) |= (RL_USART <= 3 ? 7u : 8u) << 4 * (pin % 8);
    GPIO_OSPEEDR(pin) |= 2u << 2 * (pin % 16);
    GPIO_MODER(pin) |= 2u << 2 * (pin % 16); /* the alternate function */
}

static void start_usart(uint32_t clock) {
    RCC_APBENR |= 1u << (RL_USART == 1 ? 4 : RL_USART == 6 ? 5 : 15 + RL_USART);
    connect_pin(RL_TX_PIN);
    connect_pin(RL_RX_PIN);
    USART_BRR = DIVIDER(clock);
    USART_CR1 = 1u << 13 | 1u << 3 | 1u << 2; /* on, sending and receiving; 8N1 */
}

static void put(void *port, uint8_t byte) {
    (void)port;
    while (!(USART_SR & 1u << 7)) {} /* wait for TXE */
    USART_DR = byte;
}

__attribute__((noinline)) void rl_serve_usart(void) {
    for (;;) /* poll RXNE */
        if (USART_SR & 1u << 5) rl_serve(&rl_board_server, (uint8_t)USART_DR, put, 0);
}

/* The same for the emulator, which has no USART and leaves the received bytes in memory. */
__attribute__((section(".text.rl_emulator"))) void rl_serve_bytes(const uint8_t *bytes, const uint8_t *end) {
    while (bytes < end)
        if (USART_SR & 1u << 5) rl_serve(&rl_board_server, *bytes++, put, 0);
}

static void clear(volatile uint32_t *word, const uint32_t *end) {
    while (word < end) *word++ = 0;
}

void rl_start_statics(void) {
    const uint32_t *value = rl_data_in_flash;
    for (volatile uint32_t *word = rl_data; word < rl_data_end; word++) *word = *value++;
    clear(rl_stack_top, rl_own_bss);
    for (handler *const *constructor = rl_constructors; constructor < rl_constructors_end; constructor++)
        (*constructor)();
}

void rl_reset(void) {
    CPACR |= 15u << 20; /* the FPU must be on before any function that uses it is entered */
    __asm__ volatile("dsb\n isb");
    clear(rl_own_bss, rl_bss_end);
    start_usart(start_clock());
#if !defined(RL_USER_LAW) && !defined(RL_USER_CORE) /* their server does it for each flight */
    rl_start_statics();
#endif
    rl_serve_usart();
}

/* Tells the PC of a fault, again and again. The program counter is 0 after a stack overflow. */
__attribute__((used)) void rl_report_fault(const uint32_t *stacked) {
    const int is_whole = stacked >= rl_stack_bottom;
    const uint32_t fault[4] = {is_whole ? stacked[6] : 0, is_whole ? stacked[5] : 0, CFSR, BFAR};
    for (;;) {
        rl_frame_send(RL_FRAME_FAULT, fault, sizeof fault, put, 0);
        while (!(USART_SR & 1u << 5) || (uint8_t)USART_DR != 0) {} /* until the PC sends a frame */
    }
}

/* Starts a new stack in memory that is no longer needed, since the old one may have overflowed. */
__attribute__((naked)) static void on_fault(void) {
    __asm__ volatile("mov r0, sp\n"
                     "movw r1, #:lower16:rl_bss_end\n movt r1, #:upper16:rl_bss_end\n"
                     "mov sp, r1\n b rl_report_fault");
}

__attribute__((section(".vectors"), used)) static const struct {
    void *stack;
    handler *handlers[15];
} vectors = {
    rl_stack_top,
    {rl_reset, on_fault, on_fault, on_fault, on_fault, on_fault, [10] = on_fault},
};
