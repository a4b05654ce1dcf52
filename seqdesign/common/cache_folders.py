"""Folders for the caches of numba and Matplotlib, where the install and the home are read-only."""

import atexit
import getpass
import logging
import os
import shutil
import stat
import sys
import tempfile
from contextlib import suppress
from pathlib import Path

_PACKAGE = Path(__file__).parent.parent


def provide_cache_folders() -> None:
    """Call before any kernel is defined: numba raises at import if it can write nowhere."""
    own = os.environ.get("NUMBA_CACHE_DIR")
    usual = [*([Path(own)] if own else []), _PACKAGE / "__pycache__", _user_cache() / "numba"]
    needs_kernels = not any(map(_is_writable, usual))
    needs_fonts = "MPLCONFIGDIR" not in os.environ and not _is_writable(_user_cache())
    if not (needs_kernels or needs_fonts):
        return
    folder = _private_folder()
    if needs_fonts:
        os.environ["MPLCONFIGDIR"] = str(folder / "matplotlib")
    if needs_kernels:
        os.environ["NUMBA_CACHE_DIR"] = str(folder / "numba")
        if (config := sys.modules.get("numba.core.config")) is not None:
            config.reload_config()


def _user_cache() -> Path:
    """Where numba looks on each system."""
    home = Path(os.path.expanduser("~"))  # noqa: PTH111, as pathlib raises for a user with no home
    if sys.platform == "win32":
        return Path(os.environ.get("LOCALAPPDATA", home))
    if sys.platform == "darwin":
        return home / "Library" / "Caches"
    return Path(os.environ.get("XDG_CACHE_HOME") or home / ".cache")


def _is_writable(folder: Path) -> bool:
    if str(folder).startswith("~"):
        return False
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError:
        return False
    return True


def _private_folder() -> Path:
    """The same in every run, unless another user could write to it: a cache holds code."""
    user = os.getuid() if hasattr(os, "getuid") else getpass.getuser()
    folder = Path(tempfile.gettempdir(), f"seqdesign-cache-{user}")
    with suppress(OSError):
        folder.mkdir(mode=0o700, exist_ok=True)
        status = folder.lstat()
        is_shared = hasattr(os, "getuid") and (status.st_uid != user or status.st_mode & 0o077)
        if stat.S_ISDIR(status.st_mode) and not is_shared:
            return folder
    logging.getLogger("seqdesign").warning(
        "The kernels are compiled anew in every run, which is slow: neither the install nor your "
        "home can be written, and %s is not yours alone. Set NUMBA_CACHE_DIR to a folder of yours.",
        folder,
    )
    passing = tempfile.mkdtemp(prefix="seqdesign-")
    atexit.register(shutil.rmtree, passing, ignore_errors=True)
    return Path(passing)
