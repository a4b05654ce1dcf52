"""The .seq files that the page can ask about, each known by a key that names no path."""

import secrets
import shutil
import threading
from collections import deque
from dataclasses import dataclass
from pathlib import Path

from seqdesign.common.errors import InputError
from seqdesign.imaging.simulation.settings import PreviewSettings
from seqdesign.scanners.profile import Profile
from seqdesign.workbench.checkpoints import checkpoints
from seqdesign.workbench.viewer.file_view import FileView

_KEPT_DESIGNS = 8  # on disk: the newest, and those that other tabs of the browser may show
_KEPT_VIEWS = 2  # in memory, where a long file takes hundreds of MB
_KEPT_FILES = 1000


@dataclass(frozen=True)
class ShelvedFile:
    """What a file is checked against, if anything. Only a design has the last two."""

    path: Path
    profile: Profile | None
    nucleus: str | None = None
    preview: PreviewSettings | None = None


class Shelf:
    """Designs that have not been saved are written into `scratch`."""

    def __init__(self, scratch: Path) -> None:
        self._scratch = scratch
        self._designs: deque[Path] = deque()
        self._files: dict[str, ShelvedFile] = {}
        self._views: dict[str, FileView] = {}
        self._wanted: str | None = None
        self._lock, self._opening = threading.Lock(), threading.Lock()

    def folder_for_design(self) -> Path:
        """The path of a new folder. The oldest makes room for it."""
        folder = self._scratch / secrets.token_hex(8)
        with self._lock:
            self._designs.append(folder)
            if len(self._designs) > _KEPT_DESIGNS:
                shutil.rmtree(self._designs.popleft(), ignore_errors=True)
        return folder

    def add(self, file: ShelvedFile) -> str:
        key = secrets.token_hex(8)
        with self._lock:
            self._files[key] = file
            if len(self._files) > _KEPT_FILES:
                del self._files[next(iter(self._files))]
        return key

    def file(self, key: str) -> ShelvedFile:
        file = self._files.get(key)
        if file is None or (file.path.is_relative_to(self._scratch) and not file.path.exists()):
            raise InputError("This file is no longer open. Load the page again.")
        return file

    def view(self, key: str) -> FileView:
        """One file is opened at a time, and a newer request stops the opening of another."""
        if (view := self._views.get(key)) is not None:
            return view
        self._wanted = key
        with self._opening, checkpoints(lambda: self._wanted != key):
            if key not in self._views:
                file = self.file(key)
                self._views[key] = FileView(file.path, file.profile, file.nucleus)
                if len(self._views) > _KEPT_VIEWS:
                    del self._views[next(iter(self._views))]
            return self._views[key]

    def stop_opening(self) -> None:
        self._wanted = None
