"""Saving a draft: first its protocol, and then all that `design` makes of that file."""

import codecs
import hashlib
import shutil
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from seqdesign.common.errors import InputError
from seqdesign.common.files import read_bytes, staged
from seqdesign.common.settings import toml_text
from seqdesign.jobs.design import design
from seqdesign.jobs.protocol import Protocol
from seqdesign.workbench.drafts import (
    MAX_PROTOCOL_BYTES,
    Draft,
    digest_on_disk,
    load_draft,
    missing_companions,
    protocol_path,
)
from seqdesign.workbench.folder import Folder, stamp_of
from seqdesign.workbench.worker_process import Event

_MOST_NAMED = 6  # files in one question
_MARKED_ENCODINGS = {
    codecs.BOM_UTF8: "utf-8",
    codecs.BOM_UTF16_LE: "utf-16-le",
    codecs.BOM_UTF16_BE: "utf-16-be",
}


class UnconfirmedError(Exception):
    """Saving would replace files that this page has not seen. The message asks whether it may.

    Sending `consent` back says yes, to those files as they are now.
    """

    def __init__(self, question: str, consent: str) -> None:
        super().__init__(question)
        self.consent = consent


@dataclass(frozen=True)
class Saved:
    """The `draft` as it now is on disk, its `protocol`, and the folder for its `output`."""

    draft: Draft
    protocol: Protocol
    output: Path


class Saver:
    """It remembers what it wrote, so that it asks only about the files of others."""

    def __init__(self, folder: Folder) -> None:
        self._folder = folder
        self._written: dict[Path, dict[str, str]] = {}

    def save(self, draft: Draft, file_name: str, consent: str) -> Saved:
        """Write the protocol as `file_name`, beside its own file so that its paths still hold."""
        folder, source = self._folder, protocol_path(self._folder, draft.path)
        is_its_own_file = file_name == source.name and source.exists()
        if not (is_its_own_file or file_name.lower().endswith(".toml")):
            raise InputError(f"{file_name}: a protocol's name ends in .toml. Add that.")
        path = folder.checked(source.parent / file_name)
        if path.parent != source.parent:
            raise InputError(f"{file_name}: give a name without a folder.")
        output = folder.find(f"out/{load_draft(folder, draft, stem=path.stem).name}")
        self._confirm(path, draft.digest if path == source else "", output, consent)

        data = _encoded(draft.text, source)
        with staged(path.resolve().parent) as scratch:
            for companion, bundled in missing_companions(folder, draft).items():
                shutil.copyfile(bundled, scratch / companion.name)
            if digest_on_disk(path) != hashlib.sha256(data).hexdigest():
                new = scratch / path.resolve().name
                new.write_bytes(data)
                if path.exists():
                    shutil.copymode(path, new)
        saved = Draft(path=folder.name_of(path), text=draft.text, digest=digest_on_disk(path))
        return Saved(saved, load_draft(folder, saved), output)

    def remember(self, output: Path) -> None:
        """Call once a design has been written into `output`."""
        self._written[output] = _stamps_in(output)

    def _confirm(self, path: Path, expected: str, output: Path, consent: str) -> None:
        doubts, digest = [], digest_on_disk(path)
        if digest and digest != expected:
            how = "has changed on disk since it was opened" if expected else "already exists"
            doubts.append(f"{self._folder.name_of(path)} {how}.")
        stamps, ours = _stamps_in(output), self._written.get(output, {})
        if others := [name for name, stamp in stamps.items() if ours.get(name) != stamp]:
            names = ", ".join(others[:_MOST_NAMED]) + (" and more" if others[_MOST_NAMED:] else "")
            where = self._folder.name_of(output)
            doubts.append(f"{where} holds files that were written or changed elsewhere: {names}.")
        state = hashlib.sha256(repr((path, digest, stamps)).encode(errors="replace")).hexdigest()
        if doubts and consent != state:
            raise UnconfirmedError(" ".join(doubts), state)


def design_events(protocol: Protocol, output: Path, preview: bool) -> Iterator[Event]:
    """The event "designed", with the verdict of each file."""
    files = design(protocol, output, preview=preview).files
    yield {"event": "designed", "verdicts": [file.validation.verdict for file in files]}


def _stamps_in(folder: Path) -> dict[str, str]:
    with suppress(OSError):
        files = sorted(path for path in folder.iterdir() if not path.is_dir())
        return {path.name: stamp_of(path) for path in files}
    return {}


def _encoded(text: str, source: Path) -> bytes:
    """`text` in the encoding and with the line ends of the file that it came from, if any."""
    try:
        original = read_bytes(source, MAX_PROTOCOL_BYTES)
        if toml_text(original, source) == text:
            return original
    except InputError:
        return text.encode(errors="replace")
    if b"\r" in original:
        text = text.replace("\n", "\r\n")
    for mark, encoding in _MARKED_ENCODINGS.items():
        if original.startswith(mark):
            return mark + text.encode(encoding, errors="replace")
    if b"\0" in original or original.decode(errors="ignore").encode() == original:
        return text.encode(errors="replace")
    # A code page was read as the Western one. Written back so, the comments keep their bytes.
    try:
        return text.encode("cp1252")
    except UnicodeEncodeError:
        raise InputError(
            f"{source.name} is in a code page that cannot hold this text. Save it as UTF-8 in a "
            "text editor first."
        ) from None
