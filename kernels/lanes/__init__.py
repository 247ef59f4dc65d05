"""A second compiler, which runs an unchanged kernel for 4 or 8 flights in the lanes of a vector.

Each number becomes a vector with one lane for each flight, and a mask says which lanes are in the
code at hand. A branch that no lane takes is jumped over, and a loop goes on while any lane is in
it. Each lane gets the same IEEE operations as numba gives one flight, and so the same bits.
Whatever might differ from numba raises `UnsupportedError`. docs/lanes.md lists what is supported.

    arrays.py       the memory of many flights, and the call of a kernel on it
    native.py       which vectors the processor has; optimising, caching and loading
    linking.py      the entry point, and large kernels as functions of their own
    statements.py   a kernel's statements
    expressions.py  its expressions
    source.py       the syntax tree, and questions about it
    control.py      masks, branches and loops
    arithmetic.py   operators
    functions.py    `min`, `abs`, `math.sqrt` and the like
    memory.py       fields and elements
    builder.py      single instructions
    values.py       what an expression can stand for
"""
