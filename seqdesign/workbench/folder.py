"""The one folder that the page's requests may reach."""

import os
import re
from collections.abc import Iterable, Iterator
from contextlib import suppress
from itertools import islice
from pathlib import Path

from seqdesign.common.errors import InputError, SeqDesignError
from seqdesign.common.files import read_text

_DEPTH = 3  # enough for out/NAME/NAME.seq, and for a folder of studies above that
_MOST_ENTRIES = 5000  # are looked at, so that a home folder lists as quickly as a study's
_LARGEST_TOML = 100_000  # bytes; no protocol or profile that is typed by hand is longer
_PROTOCOL = re.compile(r"(?im)^[\s\[\"]*trajectory\b")
_PROFILE = re.compile(r"(?im)^[\s\"]*(vendor|extends)\b")


class OutsideError(SeqDesignError):
    """A request names `path`, outside the folder. It is no ValueError, which a reader may catch."""

    def __init__(self, path: Path, root: Path) -> None:
        super().__init__(
            f"{path.name} lies outside {root}, and the workbench reaches only that folder. Copy it "
            "there, or name it in the protocol with a text editor."
        )
        self.path = path


class Folder:
    """`root` and all below it, and the files that the user `granted` on the command line."""

    def __init__(self, root: Path, granted: Iterable[Path] = ()) -> None:
        self.root, self._granted = root.absolute(), {path.absolute() for path in granted}
        self._real_root = root.resolve()

    def find(self, name: str) -> Path:
        """The file that a request names, which need not exist."""
        return self.checked(self.root / name)

    def checked(self, path: Path) -> Path:
        if path.absolute() not in self._granted and not self._holds(path):
            raise OutsideError(path, self.root)
        return path

    def name_of(self, path: Path) -> str:
        """The inverse of `find`."""
        return path.relative_to(self.root).as_posix()

    def listing(self) -> dict[str, list[str]]:
        """The names of its `protocols`, `profiles` and `sequences`."""
        found: dict[str, list[str]] = {"protocols": [], "profiles": [], "sequences": []}
        for path in sorted(islice(self._files(), _MOST_ENTRIES)):
            suffix = path.suffix.lower()
            if suffix not in (".seq", ".toml") or not self._holds(path):
                continue
            if suffix == ".seq":
                found["sequences"].append(self.name_of(path))
                continue
            with suppress(InputError):
                text = read_text(path, _LARGEST_TOML)
                if _PROTOCOL.search(text):
                    found["protocols"].append(self.name_of(path))
                elif _PROFILE.search(text):
                    found["profiles"].append(self.name_of(path))
        return found

    def _files(self) -> Iterator[Path]:
        """Every entry that is not hidden, the nearest first. Links to folders are not followed."""
        folders = [self.root]
        for _ in range(_DEPTH + 1):
            parents, folders = folders, []
            for parent in parents:
                with suppress(OSError):
                    for path in parent.iterdir():
                        if path.name.startswith("."):
                            continue
                        if not path.is_symlink() and path.is_dir():
                            folders.append(path)
                        yield path

    def _holds(self, path: Path) -> bool:
        # As it is written first, so that a path on another machine is never even looked up.
        if not Path(os.path.normpath(path.absolute())).is_relative_to(self.root):
            return False
        try:
            return path.resolve().is_relative_to(self._real_root)
        except (OSError, ValueError, RuntimeError):  # a loop of links, or an impossible name
            return False


def stamp_of(path: Path) -> str:
    """Text that changes whenever the file does. It is empty if there is no file."""
    try:
        status = path.stat()
    except (OSError, ValueError):
        return ""
    return f"{status.st_ino}-{status.st_size}-{status.st_mtime_ns}-{status.st_ctime_ns}"
