"""Compiled programs, kept between runs in a private folder of bounded size."""

import contextlib
import hashlib
import os
import stat
from functools import cache
from itertools import accumulate
from pathlib import Path

from platformdirs import user_cache_path

from diffprice.errors import InputError
from diffprice.runtime.atomic import write_atomically

VARIABLE = "DIFFPRICE_CACHE"
"""Another folder for the cache, or ``off``."""

MAX_BYTES = 512 * 2**20

_folder: Path | None = None


def enable_cache() -> Path | None:
    """Keep compiled programs between runs, in the cache that the command line uses.

    Call it before the first valuation. A later process then loads each program in milliseconds,
    whatever its dates, quotes and trades. The environment variable ``DIFFPRICE_CACHE`` names
    another folder, or is ``off``.

    Returns:
        The cache's folder, or None if it is off, read-only, or open to other users' writes.
    """
    global _folder
    _folder = _private_folder()
    return _folder


def is_on() -> bool:
    return _folder is not None


def load(key: str) -> bytes | None:
    """What this very code saved under ``key``, if it is whole."""
    try:
        signed = _path(key).read_bytes()
        os.utime(_path(key))
    except OSError:
        return None
    return signed[32:] if signed[:32] == _digest(key, signed[32:]) else None


def save(key: str, content: bytes) -> None:
    """Save, and drop the programs used longest ago if there is no room. A failure is no error."""
    with contextlib.suppress(OSError, InputError):
        write_atomically(path := _path(key), _digest(key, content) + content)
        latest_first = sorted(path.parent.iterdir(), key=lambda file: -file.stat().st_mtime)
        sizes = accumulate(file.stat().st_size for file in latest_first)
        for file, total in zip(latest_first, sizes, strict=True):
            if total > MAX_BYTES and file.name.endswith((".program", "-cache", "-atime")):
                file.unlink()


@cache
def source_digest() -> bytes:
    """A digest of diffprice's own code."""
    digest = hashlib.sha256()
    for folder, inner, names in os.walk(Path(__file__).parent.parent):
        inner[:] = sorted(set(inner) - {"__pycache__"})
        for name in sorted(names):
            if name.endswith(".py"):
                digest.update(name.encode() + Path(folder, name).read_bytes())
    return digest.digest()


def _path(key: str) -> Path:
    assert _folder is not None
    return _folder / f"{_digest(key, b'').hex()}.program"


def _digest(key: str, content: bytes) -> bytes:
    return hashlib.sha256(source_digest() + key.encode() + content).digest()


def _private_folder() -> Path | None:
    setting = os.environ.get(VARIABLE, "")
    if setting.lower() in ("off", "0", "false", "no"):
        return None
    folder = (Path(setting) if setting else user_cache_path("diffprice")) / "compiled"
    try:
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        status = folder.stat()
    except OSError:
        return None
    # The cache holds machine code, so nobody else may be able to write to it.
    is_shared = hasattr(os, "getuid") and (
        status.st_uid != os.getuid() or status.st_mode & (stat.S_IWGRP | stat.S_IWOTH)
    )
    if is_shared or not os.access(folder, os.W_OK):
        return None
    source_digest()  # Now, while the files are those that were imported.
    return folder
