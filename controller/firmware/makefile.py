"""The Makefile that comes with the exported sources."""

import shlex

from rotorloop.controller.firmware import toolchain
from rotorloop.controller.firmware.usart import Usart


def makefile(usart: Usart) -> str:
    """Return its text. Its compilers are those that rotorloop would use on this machine."""
    compilers = toolchain.default_compilers()
    host, arm = (shlex.join(words).replace("$", "$$").replace("#", r"\#") for words in compilers)
    board = "\n".join(f"{name} ?= {value}" for name, value in usart.defines.items())
    return f"""\
# make                  librotorloop.a: the core and the vehicle's parameters, for this machine
# make arm              the same for a Cortex-M4, as arm/librotorloop.a
# make rotorloop.so     to fly your changes: rotorloop fly --controller ./rotorloop.so
# make rotorloop.elf    the STM32F405 image for --controller serial:PORT
# ARM_CC may be arm-none-eabi-gcc or `zig cc`. board/stm32f405.c says how pins are numbered.
ifeq ($(origin CC),default)
CC = {host}
endif
ARM_CC ?= {arm}
{board}

ZIG_CORTEX_M4 = {" ".join(toolchain.ZIG_CORTEX_M4)}
GCC_CORTEX_M4 = {" ".join(toolchain.GCC_CORTEX_M4)}
is_zig = $(and $(filter cc,$(lastword $1)),$(findstring zig,$1))
cortex_m4 = $(if $(call is_zig,$1),$(ZIG_CORTEX_M4),$(GCC_CORTEX_M4))
CORTEX_M4 = $(call cortex_m4,$(CC))
ARM = $(ARM_CC) $(call cortex_m4,$(ARM_CC))
ARM_AR ?= $(if $(call is_zig,$(ARM_CC)),$(patsubst cc,ar,$(ARM_CC)),$(patsubst %gcc,%ar,$(ARM_CC)))
FLAGS = -Icore {" ".join(toolchain.STRICT)}
BOARD = {" ".join(f"-DRL_{name}=$({name})" for name in usart.defines)}
CORE = $(wildcard core/*.c)
OBJECTS = $(CORE:.c=.o) vehicle.o
# Everything is built again when a compiler or an option changes, so no library mixes processors.
INPUTS = $(wildcard core/*.h) options.txt

librotorloop.a: $(OBJECTS)
\trm -f $@
\t$(AR) rcs $@ $^

%.o: %.c $(INPUTS)
\t$(CC) $(TARGET) $(FLAGS) $(CFLAGS) -c $< -o $@

arm: arm/librotorloop.a

arm/librotorloop.a: $(addprefix arm/,$(OBJECTS))
\trm -f $@
\t$(ARM_AR) rcs $@ $^

arm/%.o: %.c $(INPUTS)
\t@mkdir -p $(@D)
\t$(ARM) $(FLAGS) $(CFLAGS) -c $< -o $@

rotorloop.so: $(CORE) $(INPUTS)
\t$(CC) $(FLAGS) -shared -fPIC $(CORE) -lm -o $@

rotorloop.elf: $(CORE) $(INPUTS) $(wildcard board/*)
\t$(ARM) $(FLAGS) {" ".join(toolchain.BARE_METAL)} \\
\t\t$(BOARD) -T board/stm32f405.ld -Wl,-e,rl_reset $(CORE) board/*.c -o $@

options.txt: export OPTIONS = $(CC) $(TARGET) $(CFLAGS) $(ARM) $(BOARD)
options.txt: FORCE
\t@echo "$$OPTIONS" | cmp -s - $@ || echo "$$OPTIONS" > $@

clean:
\trm -rf $(OBJECTS) arm options.txt librotorloop.a rotorloop.so rotorloop.elf

.PHONY: arm clean FORCE
"""
