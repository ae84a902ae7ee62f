"""The kernel cache, on a copy of the kernels that a test may edit."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import phloop.kernels

CALLEE = "from phloop.kernels.jit import kernel\n\n@kernel\ndef callee(x):\n    return x + {}\n"
CALLER = """from phloop.kernels.callee import callee
from phloop.kernels.jit import kernel

@kernel
def caller(x):
    return 2 * callee(x)
"""
SCRIPT = "from phloop.kernels.caller import caller; print(caller(1), len(caller.stats.cache_hits))"


@pytest.fixture
def call(tmp_path):
    """Gives the caller's result, and whether it came from the cache."""
    kernels = shutil.copytree(Path(phloop.kernels.__file__).parent, tmp_path / "phloop/kernels")
    (tmp_path / "phloop/__init__.py").touch()
    (kernels / "caller.py").write_text(CALLER)
    (kernels / "callee.py").write_text(CALLEE.format(1))

    def run(cache=tmp_path / "cache"):
        env = os.environ | {"PHLOOP_CACHE_DIR": str(cache)}
        done = subprocess.run([sys.executable, "-Bc", SCRIPT], cwd=tmp_path, env=env, capture_output=True, check=True)
        result, hits = done.stdout.split()
        return int(result), bool(int(hits))

    return run


def test_a_change_in_a_callees_file_is_never_missed(call, tmp_path):
    assert [call(), call()] == [(4, False), (4, True)]
    (tmp_path / "phloop/kernels/callee.py").write_text(CALLEE.format(100))
    assert call() == (202, False)


def test_damaged_entries_are_compiled_again_and_mended(call, tmp_path):
    call()
    for damage in (lambda data: b"", lambda data: data[:900], lambda data: data[:900] + bytes(256) + data[1156:]):
        for entry in (tmp_path / "cache").glob("*/*"):
            entry.write_bytes(damage(entry.read_bytes()))
        assert call() == (4, False)
    assert call() == (4, True)


def test_it_works_where_nothing_can_be_written(call, tmp_path):
    (tmp_path / "file").touch()  # not even root can make a folder under a file
    before = set(tmp_path.rglob("*"))
    assert call(cache=tmp_path / "file/cache") == (4, False)
    assert set(tmp_path.rglob("*")) == before
