"""Imports a Python controller's own modules for one flight, and unloads them after it.

Its own modules are those that it imports and that are not installed: not in the standard library,
and not in a folder of installed packages.
"""

import functools
import importlib
import sys
import sysconfig
import types
from collections.abc import Sequence
from importlib.machinery import ExtensionFileLoader, ModuleSpec, PathFinder, SourceFileLoader
from pathlib import Path
from typing import Any

_STANDARD_LIBRARY = Path(sysconfig.get_path("stdlib")).resolve()
_NEVER_OWN = ("rotorloop", "__main__")


class _UncachedLoader(SourceFileLoader):
    """Always compiles the source. A .pyc file misses an edit of equal size in the same second."""

    def get_code(self, fullname: str) -> types.CodeType:
        return self.source_to_code(self.get_data(self.path), self.path)


class UserModules:
    """A finder on `sys.meta_path` for the modules of the controller in `folder`, until `unload`.

    A module in `folder` takes precedence over any other of its name, except an installed one. One
    that the process has already imported from `folder` is shared, and stays.
    """

    def __init__(self, folder: Path) -> None:
        self.specs: dict[str, ModuleSpec] = {}  # of the controller's own modules, by name
        self._folder = folder.resolve()
        self._earlier_path = sys.path.copy()
        neighbours = {path.stem for path in folder.glob("*.py")}
        neighbours |= {path.stem for path in folder.glob("*/") if _is_package(path)}
        namesakes = {name for name in neighbours if self._is_from_elsewhere(name)}
        loaded = list(sys.modules) if namesakes else []  # a forked child copies what it touches
        self._hidden = {name: sys.modules.pop(name) for name in loaded if _top(name) in namesakes}
        sys.path.append(str(folder))  # last, so that the files there shadow no installed module
        sys.meta_path.insert(sys.meta_path.index(PathFinder), self)
        importlib.invalidate_caches()

    def create(self, name: str, path: Path) -> types.ModuleType:
        """Return a new, empty module of the controller's own, for the code in `path`."""
        self.specs[name] = ModuleSpec(name, None)
        module = sys.modules[name] = types.ModuleType(name)
        module.__file__ = str(path)
        return module

    def find_spec(
        self, name: str, path: Sequence[str] | None = None, target: Any = None
    ) -> ModuleSpec | None:
        """Return the spec of one of the controller's own modules, or None for any other."""
        top = _top(name)
        if top in _NEVER_OWN:
            return None
        if name == top:
            spec = self._find_top_level(name)
        elif top in self.specs or _import_root(_loaded_spec(top)) == self._folder:
            spec = PathFinder.find_spec(name, path)
        else:
            return None
        if spec:
            if isinstance(spec.loader, SourceFileLoader):
                spec.loader = _UncachedLoader(name, spec.loader.path)
            self.specs[name] = spec
        return spec

    def unload(self) -> None:
        """Leave `sys.modules` and `sys.path` as they were, but for the installed modules."""
        sys.meta_path.remove(self)
        sys.path[:] = [entry for entry in sys.path if entry in self._earlier_path]
        # Python cannot load a compiled extension twice, so a package that has one stays.
        kept = {_top(n) for n, s in self.specs.items() if isinstance(s.loader, ExtensionFileLoader)}
        for name in sorted(self.specs):
            if _top(name) not in kept and name in sys.modules:
                del sys.modules[name]
                package, _, attribute = name.rpartition(".")
                if package in sys.modules:
                    vars(sys.modules[package]).pop(attribute, None)
        sys.modules.update(self._hidden)

    def _find_top_level(self, name: str) -> ModuleSpec | None:
        spec = PathFinder.find_spec(name)
        if not self._is_own(spec):
            return None
        added = [entry for entry in sys.path if entry not in self._earlier_path]
        nearer = PathFinder.find_spec(name, [*added, str(self._folder)])
        return nearer if nearer and nearer.has_location else spec

    def _is_from_elsewhere(self, name: str) -> bool:
        """Whether the process has imported a user's module of this name from another folder."""
        spec = _loaded_spec(name)
        return name not in _NEVER_OWN and self._is_own(spec) and _import_root(spec) != self._folder

    def _is_own(self, spec: ModuleSpec | None) -> bool:
        root = _import_root(spec)
        return root is not None and (root == self._folder or not _holds_installed_packages(root))


def is_installed(module: types.ModuleType) -> bool:
    """Whether a module is rotorloop's, the standard library's or an installed package's."""
    top = _top(module.__name__)
    if top == "rotorloop" or top in sys.builtin_module_names:
        return True
    spec = _loaded_spec(top)
    return top != "__main__" and spec is not None and _is_installed_spec(spec.name, spec.origin)


@functools.cache
def _is_installed_spec(name: str, origin: str | None) -> bool:
    root = _import_root(_loaded_spec(name))
    return origin == "frozen" or (root is not None and _holds_installed_packages(root))


def _top(name: str) -> str:
    return name.partition(".")[0]


def _is_package(folder: Path) -> bool:
    return any(folder.glob("__init__.py"))  # unlike `is_file`, it ignores a forbidden folder


def _loaded_spec(name: str) -> ModuleSpec | None:
    return getattr(sys.modules.get(name), "__spec__", None)


def _import_root(spec: ModuleSpec | None) -> Path | None:
    """Return the folder in which a top-level module or package was found, if it has one."""
    if not spec:
        return None
    places = [*(spec.submodule_search_locations or ()), spec.origin if spec.has_location else None]
    return Path(places[0]).parent.resolve() if places[0] else None


def _holds_installed_packages(folder: Path) -> bool:
    return (
        folder.is_relative_to(_STANDARD_LIBRARY)
        or not {"site-packages", "dist-packages"}.isdisjoint(folder.parts)
        or any(folder.glob("*.dist-info"))
    )
