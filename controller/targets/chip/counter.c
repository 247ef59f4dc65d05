/* Unicorn's hooks, which count and check every instruction. In Python they would cost many times more
 * than the emulation itself. counter.py has the same struct. */
#include <stdint.h>

#define FLASH 0x08000000u
#define MAX_DEPTH 64u

typedef struct {
    int (*stop)(void *engine);
    int (*read_register)(void *engine, int number, void *value);
    /* These four have an entry for each halfword of the flash. */
    const uint16_t *flash;
    uint64_t *runs;          /* how often the instruction there ran, outside the libraries */
    uint64_t *library_cost;  /* instructions in the libraries, after a call from there */
    uint32_t *library_entry; /* the address that was called from there */
    uint32_t flash_size, library_code, own_code; /* as in the linker script */
    int32_t first_register, sp_register; /* Unicorn's numbers for r0 and sp */
    uint32_t stack_bottom, lowest_sp, sp_has_moved;
    uint32_t limit, total, user; /* instructions since the start of the tick */
    uint32_t in_user, in_library;
    uint32_t last;      /* the last instruction outside the libraries */
    uint32_t last_user; /* the last one in the user's code */
    uint32_t unaligned_pc, unaligned_address;
    uint32_t depth, returns[MAX_DEPTH]; /* the newest return addresses, in a ring */
} counter;

static int is_call(const uint16_t *instruction) { /* BL, or BLX with a register */
    return ((instruction[0] & 0xf800) == 0xf000 && (instruction[1] & 0xd000) == 0xd000) ||
           (instruction[0] & 0xff87) == 0x4780;
}

/* Unicorn calls this before each basic block. */
void on_block(void *engine, uint64_t start, uint32_t size, counter *c) {
    if (start < FLASH || start + size > FLASH + c->flash_size) return; /* it is about to fault */
    if (c->depth && c->returns[(c->depth - 1) % MAX_DEPTH] == start) c->depth--;
    if (c->total > c->limit) {
        c->stop(engine);
        return;
    }
    const int in_library = start >= c->library_code && start < c->own_code;
    uint32_t count = 0, last = 0;
    for (uint32_t i = (start - FLASH) / 2, end = i + size / 2; i < end; i += c->flash[i] >= 0xe800 ? 2 : 1) {
        c->runs[i] += !in_library;
        count++;
        last = i;
    }
    if (in_library) {
        const uint32_t site = (c->last - FLASH) / 2;
        if (!c->in_library) c->library_entry[site] = start;
        c->library_cost[site] += count;
    } else {
        c->in_user = start < c->library_code;
        c->last = FLASH + 2 * last;
        if (c->in_user) c->last_user = c->last;
    }
    c->in_library = in_library;
    c->total += count;
    c->user += c->in_user * count;
    /* A call that never returns may go to the very next address, and that must not look like a return. */
    const int goes_to_next = c->flash[last] == 0xf000 && c->flash[last + 1] == 0xf800;
    if (is_call(c->flash + last)) c->returns[c->depth++ % MAX_DEPTH] = start + size - 2 * goes_to_next;
}

/* The base register of an instruction that needs an aligned address, or else 15. */
static int aligned_base(uint16_t opcode) {
    if ((opcode & 0xf000) == 0xc000) return opcode >> 8 & 7;           /* the short LDM and STM */
    if ((opcode & 0xffe0) == 0xe8c0 || (opcode & 0xffe0) == 0xec40) return 15; /* TBB, VMOV and the like */
    return (opcode & 0xfa00) == 0xe800 ? opcode & 15 : 15;            /* LDM, LDRD, VLDR and their stores */
}

/* Whether an instruction may take room on the stack without writing to it. */
static int sets_sp(const uint16_t *instruction) {
    return (instruction[0] & 0xff80) == 0xb080 || (instruction[0] & 0xfd87) == 0x4485 || /* SUB, ADD, MOV */
           (instruction[0] >= 0xe800 && (instruction[1] & 0x8f00) == 0x0d00);
}

/* Unicorn calls this before each of the user's instructions. It allows any alignment, and a Cortex-M4
 * does not. A hook on memory would be simpler, but it corrupts Unicorn's state in IT blocks. */
void on_instruction(void *engine, uint64_t pc, uint32_t size, counter *c) {
    const uint16_t *instruction = c->flash + (pc - FLASH) / 2;
    if (c->sp_has_moved) {
        uint32_t sp = 0;
        c->read_register(engine, c->sp_register, &sp);
        if (sp < c->lowest_sp) c->lowest_sp = sp;
        if (sp < c->stack_bottom) c->stop(engine);
    }
    c->sp_has_moved = sets_sp(instruction);
    const int base = aligned_base(instruction[0]);
    uint32_t address = 0;
    if (base < 13) c->read_register(engine, c->first_register + base, &address);
    if (address % 4 == 0 || c->unaligned_pc) return;
    c->unaligned_pc = pc;
    c->unaligned_address = address;
    c->stop(engine);
}
