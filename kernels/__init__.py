"""Structs and compiling: the only package that uses numba and LLVM."""
