"""Each way for code to fail on the Cortex-M4 gets a message with the function and the line."""

import re
import warnings

import pytest
from c_support import HOVER, fly, law, line_of, write
from support import run, settings

import rotorloop
from rotorloop.scenario.errors import InputWarning

pytestmark = pytest.mark.slow

# One image has them all, and a parameter chooses. Each is on one line, in a function of its own.
FAULTS = {
    "store": ("null[2] = 1;", r"hard fault, from a write to address 0x8 \(a null pointer\)"),
    "load": ("out[0] = *(volatile float *)0x30000000;", "a read of address 0x30000000"),
    "overwrite": ("*(volatile float *)constant = 2;", r"write to .*\(constant data in flash\)"),
    "jump": ("nowhere(); out[0] = 1;", "hard fault"),
    "trap": ("__builtin_trap();", "hard fault, from a trap"),
    "unaligned": ("out[0] = 2 * *odd;", "hard fault, from an unaligned access"),
    "copy": ("memcpy(null, out, length); out[1] = 1;", "hard fault, from a write to address 0x"),
    "array": ("volatile float a[9000]; a[length] = 1;", "stack overflow, past the 16,384 bytes"),
    "reserve": ("volatile float a[9000]; a[8999 - (length & 1)] = 1;", "stack overflow"),
    "timer": ("out[0] = *(volatile int *)0x40000024;", "hardware register at 0x40000024"),
    "recurse": ("if (length) recurse(); out[0] += 1;", "stack overflow"),
    "spin": ("while (length) {}", "endless loop"),
    "sleeps": ('__asm__ volatile("wfi");', "wait for an interrupt"),
    "allocate": ("*(float *)malloc(4) = 1;", "a call to malloc"),
    "chat": ('printf("hello\\n");', "a call to printf"),
    "check": ("assert(length == 0);", "an assertion fails"),
}
BEFORE = """
#include <assert.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
static float fault = -1;
RL_PARAMETERS(RL_FLOATS("fault", &fault, 1));
float *volatile null, *volatile odd = (float *)((char *)out + 1);
void (*volatile nowhere)(void);
volatile int length = 8;
const float constant[1] = {1};
"""


def write_faults():
    functions = [f"static void {name}(void) {{ {code} }}" for name, (code, _) in FAULTS.items()]
    table = f"static void (*const faults[])(void) = {{{', '.join(FAULTS)}}};"
    body = "if (rl_input.tick == 3 && fault >= 0) faults[(int)fault]();\nout[7] = 1;"
    write({"law.c": law(body, "\n".join([BEFORE, *functions, table]))})


def message_of(controller, error=rotorloop.NodeError, **keys):
    with warnings.catch_warnings(action="ignore"), pytest.raises(error) as caught:
        fly(controller, **keys)
    return str(caught.value)


def test_each_fault_is_named_with_its_function_and_line():
    write_faults()
    for number, (name, (code, cause)) in enumerate(FAULTS.items()):
        message = message_of("cortex-m4:law.c", controller__parameters={"fault": number})
        first, *rest = message.splitlines()
        assert re.search(f"stopped at 0.006 s: .*{cause}", first), message
        assert first.endswith(f"in {name} (law.c:{line_of('law.c', code)})"), message
        caller = "recurse" if name == "recurse" else "rl_law"
        assert rest[0].startswith(f"  called from {caller} (law.c:"), message


def test_a_call_that_the_flight_never_reaches_gives_a_warning():
    write_faults()
    with pytest.warns(InputWarning) as caught:
        assert fly("cortex-m4:law.c").summary["outcome"] == "completed"
    text = "\n".join(str(warning.message) for warning in caught)
    assert f"malloc, in allocate (law.c:{line_of('law.c', 'malloc(4)')})" in text
    assert f"printf, in chat (law.c:{line_of('law.c', 'hello')})" in text


@pytest.mark.parametrize("command", [["sim"], ["fly", "--headless", "--clock", "lockstep"]])
def test_a_fault_gives_status_3_and_a_whole_log(command):
    write_faults()
    keys = settings(HOVER | {"controller.parameters.fault": 0})
    result = run(*command, "--controller", "cortex-m4:law.c", "--log", "a.mcap", *keys)
    assert result.returncode == 3
    assert "called from rl_law" in result.stderr
    summary = rotorloop.load("a.mcap").summary
    assert summary["outcome"] == "aborted"
    assert "in store (law.c:" in summary["reason"]


def test_a_constructor_that_allocates_is_named_through_the_library_templates():
    before = "#include <vector>\nnamespace app { struct Log {\nLog() { rows.push_back(1); }"
    before += "\nstd::vector<float> rows; }; }"
    write({"law.cpp": law("out[0] = ((app::Log *)self)->rows[0];", before, "app::Log")})
    message = message_of("cortex-m4:law.cpp")
    assert re.search(r"on start-up: a call to new, in (app::Log::)?Log \(law.cpp:5\)", message)


def test_a_check_in_a_library_header_is_traced_to_the_users_line():
    write({"law.cpp": law("out[0] = std::array<int, 3>{}.at(rl_input.tick);", "#include <array>")})
    assert message_of("cortex-m4:law.cpp").endswith(
        "at 0.006 s: a check of the C++ library fails, in rl_law (law.cpp:8)"
    )


def test_a_users_own_printf_is_used():
    before = "int printf(const char *text, ...) { return out[0] = text[0]; }"
    write({"law.c": law('printf("A");', before)})
    with warnings.catch_warnings(action="error"):
        assert fly("cortex-m4:law.c")["user.out"][0, 0] == ord("A")


@pytest.mark.parametrize(
    ("declaration", "memory", "size"),
    [
        ("volatile float history[40000];", "128 KB of RAM", "160,000"),
        ("const volatile float history[300000] = {1};", "1024 KB of flash", "1,200,000"),
    ],
)
def test_an_image_that_does_not_fit_names_what_is_large(declaration, memory, size):
    write({"law.c": law("out[0] = history[rl_input.tick];", declaration)})
    message = message_of("cortex-m4:law.c", rotorloop.InputError)
    assert re.search(f"does not fit.* more than the {memory}", message)
    assert re.search(rf"in bytes:\n +{size}  history \(law.c\)", message)


def test_the_stack_can_be_made_larger_and_its_peak_is_measured():
    body = "volatile char a[20000]; for (int i = 0; i < 20000; i++) a[i] = 1;"
    write({"law.c": law(body), "compile_flags.txt": "-DRL_STACK_SIZE=32768"})
    firmware = fly("cortex-m4:law.c").summary["firmware"]
    assert 20_000 < firmware["stack_peak_bytes"] < 20_600
    assert firmware["stack_bytes"] == 32_768
    write({"compile_flags.txt": "-DRL_STACK_SIZE=32K"})
    assert "must be a number of bytes" in message_of("cortex-m4:law.c", rotorloop.InputError)


def test_cpp_streams_are_refused_in_the_build():
    write({"law.cpp": law("std::cout << out[0];", "#include <iostream>")})
    message = message_of("cortex-m4:law.cpp", rotorloop.InputError)
    assert "C++ streams" in message
    assert "law.cpp" in message
