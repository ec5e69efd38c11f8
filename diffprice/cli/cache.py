"""JAX's persistent compilation cache, in a private folder of bounded size."""

import contextlib
import os
import stat
from pathlib import Path

from platformdirs import user_cache_path

VARIABLE = "DIFFPRICE_CACHE"
"""Another folder for the cache, or ``off``."""

MAX_BYTES = 512 * 2**20


def enable() -> Path | None:
    """Point JAX, before it loads, at the cache. Gives its folder, or None if there is none."""
    folder = _private_folder()
    settings: dict[str, object] = {
        "JAX_COMPILATION_CACHE_DIR": folder,
        "JAX_COMPILATION_CACHE_MAX_SIZE": MAX_BYTES,
        "JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS": 0,
    }
    if folder is None:
        settings = {"JAX_ENABLE_COMPILATION_CACHE": "false"}
    os.environ.update({name: str(value) for name, value in settings.items()})
    return folder


def discard(folder: Path) -> None:
    """Empty a damaged cache: JAX would never replace an entry that it cannot read."""
    for entry in [*folder.glob("*-cache"), *folder.glob("*-atime")]:
        with contextlib.suppress(OSError):
            entry.unlink()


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
    return None if is_shared or not os.access(folder, os.W_OK) else folder
