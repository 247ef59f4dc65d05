"""The C core is built again if its cached copy is damaged, or cannot be kept."""

from pathlib import Path

import pytest

from rotorloop.controller.firmware import toolchain

pytestmark = pytest.mark.slow


def test_a_damaged_library_is_built_again(monkeypatch, tmp_path):
    monkeypatch.setenv("ROTORLOOP_CACHE", str(tmp_path))
    library = toolchain.build_native()
    whole = library.read_bytes()
    library.write_bytes(whole[: len(whole) // 2])
    assert toolchain.build_native().read_bytes() == whole


def test_it_builds_without_a_cache(monkeypatch, tmp_path):
    Path("file").touch()
    monkeypatch.setenv("ROTORLOOP_CACHE", str(tmp_path / "file/cache"))
    assert b"rl_core_step" in toolchain.build_native().read_bytes()
