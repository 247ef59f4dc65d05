"""Turns a kernel into machine code for this processor's vectors, and keeps that on disk."""

import ctypes
import ctypes.util
import functools
import hashlib
import os
import platform
from collections.abc import Callable
from pathlib import Path
from typing import Any

import llvmlite
from llvmlite import binding as llvm

from rotorloop.kernels.cache import cache_home, compiler_hash, read_checked, write_checked
from rotorloop.kernels.fingerprint import fingerprint
from rotorloop.kernels.foreign import c_address
from rotorloop.kernels.jit import KERNELS, announce_compiling
from rotorloop.kernels.lanes.functions import LIBRARY_FUNCTIONS
from rotorloop.kernels.lanes.linking import ENTRY, write_module
from rotorloop.kernels.lanes.statements import write_body
from rotorloop.kernels.lanes.values import Kernel

_OLDEST_LLVM = 20  # that reads the text which `Builder` writes
# For each width: LLVM's name of the instruction set, and the extensions that it stands for.
_AVX2 = ("avx2", "bmi", "bmi2", "f16c", "fma", "lzcnt", "movbe")
_AVX512 = ("avx512f", "avx512bw", "avx512cd", "avx512dq", "avx512vl")
_INSTRUCTION_SETS = {4: ("x86-64-v3", _AVX2), 8: ("x86-64-v4", _AVX2 + _AVX512)}


@functools.cache
def supported_widths() -> list[int]:
    """Return the numbers of lanes that can run here, in ascending order. 1 stands for scalar."""
    if (
        platform.machine() != "x86_64"
        or llvm.llvm_version_info[0] < _OLDEST_LLVM
        or os.environ.get("NUMBA_DISABLE_JIT", "0") != "0"
    ):
        return [1]
    features = llvm.get_host_cpu_features()
    return [1, *(w for w, (_, needs) in _INSTRUCTION_SETS.items() if all(map(features.get, needs)))]


def is_compiled(function: Kernel, width: int) -> bool:
    """Whether `load` finds the machine code in the cache."""
    return _path(function, width).exists()


@functools.cache
def load(function: Kernel, width: int) -> Callable[..., None]:
    """Return the C function that `write_module` describes. Raises `UnsupportedError`."""
    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    machine = llvm.Target.from_default_triple().create_target_machine(
        _INSTRUCTION_SETS[width][0], opt=2, reloc="pic", codemodel="small", jit=True
    )
    path = _path(function, width)
    if (code := read_checked(path)) is None:
        announce_compiling()
        code = machine.emit_object(_optimize(write_module(function, width, write_body), machine))
        write_checked(path, code)
    library = ctypes.CDLL(ctypes.util.find_library("m"))
    for name in (known.__name__ for known in LIBRARY_FUNCTIONS):
        if not llvm.address_of_symbol(name):  # else it is the one that numba's code calls
            llvm.add_symbol(name, c_address(library[name]))
    engine = llvm.create_mcjit_compiler(llvm.parse_assembly(""), machine)
    engine.add_object_file(llvm.ObjectFileRef.from_data(code))
    engine.finalize_object()
    prototype = ctypes.CFUNCTYPE(None, *[ctypes.c_int64] * (function.__code__.co_argcount + 1))
    entry: Any = prototype(engine.get_function_address(ENTRY))
    entry.owner = engine, code
    return entry  # type: ignore[no-any-return]


def _optimize(text: str, machine: Any) -> Any:
    module = llvm.parse_assembly(text)
    module.triple, module.data_layout = machine.triple, str(machine.target_data)
    module.verify()
    options = llvm.create_pipeline_tuning_options(speed_level=2)
    options.loop_vectorization = options.slp_vectorization = False
    builder = llvm.create_pass_builder(machine, options)
    builder.getModulePassManager().run(module, builder)
    return module


@functools.cache
def _path(function: Kernel, width: int) -> Path:
    sources = [path.read_bytes() for path in sorted(Path(__file__).parent.glob("*.py"))]
    key = repr((fingerprint(function, KERNELS)[0], sources, llvmlite.__version__))
    name = f"{function.__name__}-{width}-lanes-{hashlib.sha256(key.encode()).hexdigest()[:16]}.bin"
    return cache_home() / f"kernels-{compiler_hash()}" / name
