"""Rules for the source tree that no linter checks. `make lint` checks the imports."""

import ast
from collections import defaultdict

from support import PROJECT

PACKAGES = [path.name for path in (PROJECT / "rotorloop").iterdir() if path.is_symlink()]
SOURCES = [path for package in PACKAGES for path in (PROJECT / package).rglob("*.py")]


def test_no_class_name_has_two_meanings():
    homes = defaultdict(list)
    for path in SOURCES:
        for node in ast.parse(path.read_bytes()).body:
            if isinstance(node, ast.ClassDef) and not node.name.startswith("_"):
                homes[node.name].append(str(path.relative_to(PROJECT)))
    assert "Plant" in homes
    assert {name: paths for name, paths in homes.items() if len(paths) > 1} == {}


def test_each_package_has_a_folder_of_tests():
    assert len(PACKAGES) > 5
    assert [name for name in PACKAGES if not any((PROJECT / "tests" / name).glob("*.py"))] == []
