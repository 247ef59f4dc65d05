import pytest
from qt_support import QT_MISSING


class SkippedModule(pytest.Module):
    def collect(self):
        pytest.skip(QT_MISSING, allow_module_level=True)


def pytest_pycollect_makemodule(module_path, parent):
    """Without Qt, the files in this folder cannot even be imported."""
    return SkippedModule.from_parent(parent, path=module_path) if QT_MISSING else None
