"""A kernel's syntax tree, and questions about parts of it."""

import ast
import functools
from collections.abc import Callable, Iterable
from pathlib import Path
from types import CodeType
from typing import Any

from rotorloop.kernels.lanes.values import UnsupportedError


@functools.cache
def syntax_tree(function: Callable[..., Any]) -> ast.FunctionDef:
    """Return the tree of a function at the top of a module, as this process has loaded it."""
    code = function.__code__
    try:
        module, loaded = _parse(code.co_filename)
    except (OSError, SyntaxError) as error:
        raise UnsupportedError(f"the source of {code.co_name} cannot be read: {error}") from None
    trees = [n for n in module.body if isinstance(n, ast.FunctionDef) and n.name == code.co_name]
    if len(trees) != 1 or code not in loaded.co_consts:
        raise UnsupportedError(
            f"{code.co_name} is not at the top of {code.co_filename}, or has been edited"
        )
    return trees[0]


@functools.cache
def _parse(path: str) -> tuple[ast.Module, CodeType]:
    module = ast.parse(Path(path).read_bytes())
    return module, compile(module, path, "exec", dont_inherit=True)


def contains(nodes: Iterable[ast.AST], *kinds: type[ast.AST]) -> bool:
    return any(isinstance(inner, kinds) for node in nodes for inner in ast.walk(node))


def jumps_out(nodes: Iterable[ast.AST]) -> bool:
    """Whether statements have a `return`, or a `break` or `continue` of a loop around them."""
    return any(
        contains([node], ast.Return)
        if isinstance(node, ast.For | ast.While)
        else isinstance(node, ast.Return | ast.Break | ast.Continue)
        or jumps_out(ast.iter_child_nodes(node))
        for node in nodes
    )


def assigned_names(node: ast.AST) -> list[str]:
    names = (inner for inner in ast.walk(node) if isinstance(inner, ast.Name))
    return sorted({name.id for name in names if isinstance(name.ctx, ast.Store)})


def is_cheap(nodes: Iterable[ast.AST]) -> bool:
    """Whether code is quicker to run than to jump over, and safe to run with no active lane."""
    return not any(
        isinstance(inner, ast.Call | ast.Subscript | ast.For | ast.While)
        or (isinstance(inner, ast.Attribute) and isinstance(inner.ctx, ast.Store))
        for node in nodes
        for inner in ast.walk(node)
    )
