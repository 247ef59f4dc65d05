/* A user's objects are named *.user.o. They, the libraries and rotorloop's own objects lie apart, so
 * that the emulator can tell whose an address is. */
MEMORY {
    FLASH (rx) : ORIGIN = 0x08000000, LENGTH = 1024K
    RAM (rw) : ORIGIN = 0x20000000, LENGTH = 128K
}

ENTRY(rl_reset)
STACK_SIZE = 3K;

SECTIONS {
    /DISCARD/ : { *(.ARM.exidx*) *(.ARM.extab*) *(.eh_frame*) *(.fini_array*) }

    /* Sections are chosen by their flags, so that those with names of a user's own are included. */
    .text : {
        KEEP(*(.vectors))
        rl_constructors = .;
        KEEP(*(SORT_BY_INIT_PRIORITY(.init_array.*)))
        KEEP(*(.init_array))
        rl_constructors_end = .;
        rl_user_code = .;
        INPUT_SECTION_FLAGS(SHF_ALLOC & !SHF_WRITE) *.user.o(*)
        rl_library_code = .;
        INPUT_SECTION_FLAGS(SHF_ALLOC & !SHF_WRITE) *.a:*(*)
        . = ALIGN(4);
        rl_own_code = .;
        KEEP(*(.text.rl_emulator .rodata.rl_directory))
        INPUT_SECTION_FLAGS(SHF_ALLOC & !SHF_WRITE) *.o(*)
        . = ALIGN(8);
        rl_own_code_end = .;
    } > FLASH

    /* The stack comes first, so that an overflow faults instead of overwriting the state. */
    .stack (NOLOAD) : {
        rl_stack_bottom = .;
        . += STACK_SIZE;
        rl_stack_top = .;
    } > RAM

    .bss (NOLOAD) : {
        *.user.o(.bss .bss.* COMMON) *.a:*(.bss .bss.* COMMON)
        . = ALIGN(8);
        rl_own_bss = .;
        *(.bss .bss.* COMMON)
        . = ALIGN(8);
        rl_bss_end = .;
    } > RAM

    .data : {
        rl_data = .;
        INPUT_SECTION_FLAGS(SHF_ALLOC & SHF_WRITE) *.o(*)
        INPUT_SECTION_FLAGS(SHF_ALLOC & SHF_WRITE) *.a:*(*)
        . = ALIGN(4);
        rl_data_end = .;
    } > RAM AT > FLASH
    rl_data_in_flash = LOADADDR(.data);
}
