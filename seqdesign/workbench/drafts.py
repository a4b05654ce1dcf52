"""A protocol as it stands on the page, which may differ from its file or have none yet."""

import hashlib
import tomllib
from contextlib import suppress
from pathlib import Path
from typing import Any

from pydantic import BaseModel

from seqdesign.common.errors import InputError, SeqDesignError
from seqdesign.common.files import named_paths, paths_through, read_bytes
from seqdesign.common.settings import read_toml, toml_text
from seqdesign.jobs.init import companions, starter_text, starters
from seqdesign.jobs.protocol import Protocol, protocol_at
from seqdesign.workbench.folder import Folder

LABEL = "protocol"
"""What errors call a draft."""
MAX_PROTOCOL_BYTES = 100_000


class Draft(BaseModel):
    """The page keeps this, and sends it with each request.

    Attributes:
        path: Of its file, within the folder.
        digest: Of that file when it was last read or saved. Empty if there was none.
        starter: The example that it began as, until it is saved.
    """

    path: str
    text: str
    digest: str = ""
    starter: str | None = None


def read_draft(folder: Folder, name: str) -> Draft:
    path = protocol_path(folder, name)
    data = read_bytes(path, MAX_PROTOCOL_BYTES)
    read_toml(path)  # It words the error of a file that is not TOML.
    return Draft(path=name, text=toml_text(data, path), digest=hashlib.sha256(data).hexdigest())


def starter_draft(kind: str, scanner: str) -> Draft:
    return Draft(path=f"{kind}.toml", text=starter_text(kind, scanner), starter=kind)


def protocol_path(folder: Folder, name: str) -> Path:
    path = folder.find(name)
    if path.suffix.lower() == ".seq":
        raise InputError(f"{name} is a Pulseq file. A protocol's name ends in .toml.")
    return path


def digest_on_disk(path: Path) -> str:
    """What `Draft.digest` is for the file as it is now."""
    try:
        return hashlib.sha256(read_bytes(path, MAX_PROTOCOL_BYTES)).hexdigest()
    except InputError:
        return "unreadable" if path.exists() else ""


def tables_in(text: str) -> dict[str, Any]:
    try:
        return tomllib.loads(text)
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        raise InputError(f"The protocol is not valid TOML: {error}.") from None


def missing_companions(folder: Folder, draft: Draft) -> dict[Path, Path]:
    """For a starter: where each file that it names would be, and the bundled one that stands in."""
    if draft.starter not in starters():
        return {}
    beside = protocol_path(folder, draft.path).parent
    bundled = {beside / name: source for name, source in companions(draft.starter).items()}
    return {path: source for path, source in bundled.items() if not folder.checked(path).exists()}


def load_draft(
    folder: Folder, draft: Draft, inputs: set[Path] | None = None, stem: str | None = None
) -> Protocol:
    """The checked protocol. Each file that it names is added to `inputs`, even if it is refused.

    `stem` is that of the file that it will be saved as, if not its own.

    Raises:
        InputError: As `Protocol.load` does.
        OutsideError: It names a file outside the folder, which its own file on disk does not.
    """
    path = protocol_path(folder, draft.path)
    trusted, stand_ins = _named_on_disk(path), missing_companions(folder, draft)

    def gate(named: Path) -> Path:
        if named not in trusted:
            folder.checked(named)
            with suppress(OSError):  # A folder of slices is read whole.
                for inner in named.iterdir():
                    folder.checked(inner)
        if inputs is not None:
            inputs.add(named)
        return stand_ins.get(named, named)

    with paths_through(gate):
        return protocol_at(path.with_stem(stem or path.stem), tables_in(draft.text), LABEL)


def _named_on_disk(path: Path) -> set[Path]:
    """The files that the protocol at `path` names, itself or through its profile."""
    with named_paths() as named, suppress(SeqDesignError):
        Protocol.load(path)
    return named
