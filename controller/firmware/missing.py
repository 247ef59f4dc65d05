"""The library functions that an image lacks, since a microcontroller has no operating system."""

from collections.abc import Iterator

from rotorloop.controller.firmware.debug_info import debug_info
from rotorloop.controller.firmware.image import Image

_HEAP = {
    **{name: name for name in ("malloc", "calloc", "realloc", "free", "aligned_alloc")},
    **{name: name for name in ("posix_memalign", "memalign", "strdup")},
    "_malloc_r": "malloc",
    "_realloc_r": "realloc",
    "_free_r": "free",  # inside newlib
    **dict.fromkeys(["_Znwj", "_Znaj", "_ZnwjSt11align_val_t", "_ZnajSt11align_val_t"], "new"),
    **dict.fromkeys(["_ZnwjRKSt9nothrow_t", "_ZnajRKSt9nothrow_t"], "new"),
    **dict.fromkeys(["_ZdlPv", "_ZdaPv", "_ZdlPvj", "_ZdaPvj", "_ZdlPvjSt11align_val_t"], "delete"),
    **dict.fromkeys(["_ZdlPvSt11align_val_t", "_ZdaPvSt11align_val_t"], "delete"),
}
_STREAMS = (
    "printf", "fprintf", "vprintf", "puts", "fputs", "putchar", "fputc", "putc",
    "fwrite", "fflush", "perror", "fopen", "fclose", "fread", "fgets", "scanf", "fscanf",
)  # fmt: skip
_FAILURES = {
    "__assert_fail": "an assertion fails",
    "__assert_func": "an assertion fails",
    "abort": "a call to abort",
    "exit": "a call to exit",
    "__cxa_pure_virtual": "a call to a pure virtual function",
    "_ZNSt3__122__libcpp_verbose_abortEPKcz": "a check of the C++ library fails",
}

HEAP_ADVICE = "The image has no heap; use static memory, or your state."
STREAM_ADVICE = "The image has no console and no files; log values with RL_SIGNALS."

# These need not be called just because they are linked: a virtual destructor names `delete`.
_HARMLESS = ("free", "delete")
NAMES = [*_HEAP, *_STREAMS, *_FAILURES]


def explain(symbol: str) -> tuple[str, str] | None:
    """Return what a call to `symbol` is, and advice. None unless the image lacks it."""
    if symbol in _HEAP:
        return f"a call to {_HEAP[symbol]}", HEAP_ADVICE
    if symbol in _STREAMS:
        return f"a call to {symbol}", STREAM_ADVICE
    return (_FAILURES[symbol], "") if symbol in _FAILURES else None


def find_calls(image: Image) -> Iterator[str]:
    """Yield a warning for each of the heap's and the streams' functions that the user's code names.

    A flight may never reach such a call, and the vehicle still could.
    """
    for symbol in (*_HEAP, *_STREAMS):
        if symbol in image.addresses and _HEAP.get(symbol) not in _HARMLESS:
            address = image.addresses[symbol]
            sites = [] if address in image.user_code else image.calls_to(address)
            places = list(dict.fromkeys(str(debug_info(image).place(site)) for site in sites))
            if places and (known := explain(symbol)):
                yield (
                    f"{known[0]}, in {' and '.join(places[:3])}, stops the processor if it is "
                    f"reached. {known[1]}"
                )
