MEMORY {
    FLASH (rx) : ORIGIN = 0x08000000, LENGTH = 1024K
    RAM (rw) : ORIGIN = 0x20000000, LENGTH = 112K
}

ENTRY(reset)

SECTIONS {
    .text : { KEEP(*(.vectors)) *(.text*) *(.rodata*) } > FLASH

    /* The stack comes first, so that an overflow faults instead of overwriting the state. */
    .bss (NOLOAD) : {
        stack_bottom = .;
        . += 3K;
        stack_top = .;
        bss_start = .;
        *(.bss*) *(COMMON)
        . = ALIGN(4);
        bss_end = .;
    } > RAM

    .data : { *(.data*) } > RAM
    ASSERT(SIZEOF(.data) == 0, "start-up does not copy initialised variables; make them const")

    /DISCARD/ : { *(.ARM.exidx*) *(.ARM.extab*) }
}
