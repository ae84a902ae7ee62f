"""A disk cache for compiled kernels that is never stale and never trusts a damaged file.

Numba's own cache misses changes in a callee's file, and loads machine code unchecked. Here each entry
is one file, in a folder named after all kernel sources, and starts with the digest of its content.
"""

import hashlib
import os
import pickle
import shutil
import sys
import tempfile
import time
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

import numba
import numpy as np
from numba.core import compiler, serialize
from numba.core.caching import NullCache

from phloop.kernels.precompiled import source_digest

_DIGEST_BYTES = hashlib.sha256().digest_size
_KEEP_SECONDS = 7 * 86400


@cache
def _folder() -> Path:
    sources = hashlib.sha256(f"{sys.version} {numba.__version__} {np.__version__} {source_digest()}".encode())
    user = Path(os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache"), "phloop")
    return Path(os.environ.get("PHLOOP_CACHE_DIR") or user, f"kernels-{sources.hexdigest()[:24]}")


def _make_folder() -> None:
    """Create this version's folder, and clear out those that other versions left long ago."""
    if not _folder().is_dir():
        _folder().mkdir(mode=0o700, parents=True, exist_ok=True)
        for other in _folder().parent.glob("kernels-" + "[0-9a-f]" * 24):
            if other.stat().st_mtime < time.time() - _KEEP_SECONDS:
                shutil.rmtree(other, ignore_errors=True)


class CheckedCache(NullCache):  # type: ignore[misc]
    """Any trouble with the disk only costs a compilation."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self._name = f"{function.__module__}.{function.__qualname__}"

    def _path(self, signature: Any, codegen: Any) -> Path:
        key = hashlib.sha256(f"{signature} {codegen.magic_tuple()}".encode())
        return _folder() / f"{self._name}-{key.hexdigest()[:24]}"

    def is_wanting(self) -> bool:
        """Whether there is no entry yet, though one could be stored."""
        try:
            _make_folder()
        except OSError:
            return False
        return os.access(_folder(), os.W_OK) and not any(_folder().glob(f"{self._name}-*"))

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        """Unlike Numba's own, it does not load all that the compiler would need, which is a third of a start."""
        path = self._path(sig, target_context.codegen())
        try:
            entry = path.read_bytes()
        except OSError:
            return None
        digest, payload = entry[:_DIGEST_BYTES], entry[_DIGEST_BYTES:]
        if hashlib.sha256(path.name.encode() + payload).digest() != digest:
            return None
        return compiler.CompileResult._rebuild(target_context, *pickle.loads(payload))

    def save_overload(self, sig: Any, cres: Any) -> None:
        if cres.library.has_dynamic_globals:  # such code holds addresses of this process
            return
        path, payload = self._path(sig, cres.codegen), serialize.dumps(cres._reduce())
        with suppress(OSError):
            _make_folder()
            with tempfile.TemporaryDirectory(dir=path.parent) as scratch:
                draft = Path(scratch, path.name)
                draft.write_bytes(hashlib.sha256(path.name.encode() + payload).digest() + payload)
                draft.replace(path)
