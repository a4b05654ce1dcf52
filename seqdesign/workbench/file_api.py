"""What the page asks about a .seq file, be it a design of ours or anyone's."""

from functools import partial
from pathlib import Path
from typing import Annotated

from pydantic import BaseModel, Field, FiniteFloat

from seqdesign.common.files import paths_through
from seqdesign.scanners.profile import Profile, load_profile
from seqdesign.workbench.folder import Folder, stamp_of
from seqdesign.workbench.previews import preview_events
from seqdesign.workbench.replies import SlowReply
from seqdesign.workbench.shelf import Shelf, ShelvedFile
from seqdesign.workbench.worker import Worker
from seqdesign.workbench.worker_process import Event

_MOST_COLUMNS = 2000  # One is then still as wide as a bin of the overview.


class AskedFile(BaseModel):
    """`scanner` is a bundled profile, a TOML file in the folder, or empty for none."""

    path: str
    scanner: str = ""


class AskedKey(BaseModel):
    key: str


class AskedWindow(AskedKey):
    start: FiniteFloat
    stop: FiniteFloat
    columns: Annotated[int, Field(ge=10, le=_MOST_COLUMNS)] = 1000


class AskedCursor(AskedKey):
    time: FiniteFloat


class FileApi:
    """Each public method answers one kind of request."""

    def __init__(self, folder: Folder, shelf: Shelf, previewer: Worker) -> None:
        self._folder, self._shelf, self._previewer = folder, shelf, previewer

    def file(self, request: AskedFile) -> Event:
        """A key for the other requests. The file is read only when it is viewed."""
        path, (profile, stamp) = self._folder.find(request.path), self._profile(request)
        key = self._shelf.add(ShelvedFile(path, profile))
        return {"event": "file", "key": key, "stamp": stamp}

    def file_on_disk(self, request: AskedFile) -> Event:
        """The page asks this every few seconds, to learn of changes that are made elsewhere."""
        return {"event": "on_disk", "stamp": self._profile(request)[1]}

    def view(self, request: AskedKey) -> Event:
        return {"event": "view", **self._shelf.view(request.key).description()}

    def window(self, request: AskedWindow) -> Event:
        view = self._shelf.view(request.key)
        return {"event": "window", **view.window(request.start, request.stop, request.columns)}

    def cursor(self, request: AskedCursor) -> Event:
        return {"event": "cursor", **self._shelf.view(request.key).cursor(request.time)}

    def kspace(self, request: AskedKey) -> Event:
        return {"event": "kspace", **self._shelf.view(request.key).kspace}

    def spectrum(self, request: AskedKey) -> Event:
        return {"event": "spectrum", **self._shelf.view(request.key).spectrum}

    def preview(self, request: AskedKey) -> SlowReply:
        file = self._shelf.file(request.key)
        return SlowReply(self._previewer, partial(preview_events, file.path, file.preview))

    def _profile(self, request: AskedFile) -> tuple[Profile | None, str]:
        """The scanner, and a stamp of the .seq file with every file that the scanner names."""
        files = [self._folder.find(request.path)]

        def gate(path: Path) -> Path:
            files.append(self._folder.checked(path))
            return path

        with paths_through(gate):
            scanner = request.scanner
            profile = load_profile(scanner, folder=self._folder.root) if scanner else None
        return profile, " ".join(map(stamp_of, files))
