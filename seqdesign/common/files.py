"""Reading text as people save it, and writing so that nothing is ever half written."""

import codecs
import shutil
import tempfile
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from pathlib import Path

from seqdesign.common.errors import InputError

# UTF-32 comes first: its little-endian mark begins with that of UTF-16.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)
_WINDOWS_BYTES = {
    0xDC00 + byte: bytes([byte]).decode("cp1252", errors="replace") for byte in range(128, 256)
}

Gate = Callable[[Path], Path]
_gate: ContextVar[Gate | None] = ContextVar("gate", default=None)


@contextmanager
def paths_through(gate: Gate) -> Iterator[None]:
    """Within the block, `gate` sees each path that a user's file names, before that is read.

    It returns the path to use, or raises an error.
    """
    token = _gate.set(gate)
    try:
        yield
    finally:
        _gate.reset(token)


@contextmanager
def named_paths() -> Iterator[set[Path]]:
    """Collect the paths that users' files name within the block."""
    named: set[Path] = set()

    def note(path: Path) -> Path:
        named.add(path)
        return path

    with paths_through(note):
        yield named


def admitted(path: Path) -> Path:
    """A path that a user's file names, once it has passed any gate of `paths_through`."""
    gate = _gate.get()
    return path if gate is None else gate(path)


def bundled(folder: str) -> Path:
    """A data folder: inside the package when installed, beside it in a checkout."""
    package = Path(__file__).parent.parent
    return package / folder if (package / folder).is_dir() else package.parent / folder


def read_bytes(path: Path, max_bytes: int) -> bytes:
    """The content of a user's file, or an error that names it."""
    try:
        if not path.is_file():
            problem = "is not a regular file" if path.exists() else "does not exist"
            raise InputError(f"{path} {problem}. Check the path.")
        if path.stat().st_size > max_bytes:
            raise InputError(f"{path} is over the size limit of {max_bytes / 1e6:g} MB.")
        return path.read_bytes()
    except OSError as error:
        raise InputError(f"{path} cannot be read: {error.strerror}.") from error


def decode(data: bytes, source: object) -> str:
    """Text with LF line ends from UTF-8, -16 or -32, or else the Western Windows code page."""
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), None)
    if encoding is None and b"\0" in data[:2]:
        encoding = "utf-16-be" if data[0] == 0 else "utf-16-le"
    try:
        text = data.decode(encoding or "utf-8")
    except UnicodeDecodeError:
        if encoding not in (None, "utf-8-sig"):
            raise InputError(f"{source} is damaged {encoding} text. Save it as UTF-8.") from None
        # Byte by byte, so that one stray byte does not garble the rest of a UTF-8 file.
        text = data.decode("utf-8-sig", errors="surrogateescape").translate(_WINDOWS_BYTES)
    if "\0" in text:
        line = text.count("\n", 0, text.index("\0")) + 1
        raise InputError(f"{source}, line {line}: this is binary data. Save the file as text.")
    if "\r" in text:
        text = text.replace("\r\n", "\n").replace("\r", "\n")
    return text


def read_text(path: Path, max_bytes: int = 10_000_000) -> str:
    return decode(read_bytes(path, max_bytes), path)


@contextmanager
def staged(folder: Path, obsolete: Sequence[str] = ()) -> Iterator[Path]:
    """Yield a scratch folder whose files move into `folder` only if the block succeeds.

    The files named `obsolete` then go. An error, Ctrl-C or a full disk leaves `folder` as it was,
    or absent if it was absent.
    """
    scratch = None
    created: list[Path] = []
    try:
        created = [path for path in (folder, *folder.parents) if not path.exists()]
        folder.mkdir(parents=True, exist_ok=True)
        scratch = Path(tempfile.mkdtemp(prefix=".seqdesign-", dir=folder))
        yield scratch
        _move_all(scratch, folder, obsolete)
        created = []
    except OSError as error:
        raise InputError(
            f"Cannot write to {folder}: {error.strerror or error}. "
            "Choose another folder, or free some space."
        ) from error
    finally:
        if scratch is not None:
            shutil.rmtree(scratch, ignore_errors=True)
        for path in created:
            with suppress(OSError):
                path.rmdir()


def _move_all(scratch: Path, folder: Path, obsolete: Sequence[str]) -> None:
    """Move every file or none: the ones replaced are kept aside until the last has moved."""
    names = sorted(path.name for path in scratch.iterdir())
    for name in names:
        if (folder / name).is_dir():
            raise InputError(f"{folder / name} is a folder. Move it, or write elsewhere.")
    earlier = Path(tempfile.mkdtemp(dir=scratch))
    gone = [name for name in obsolete if name not in names and (folder / name).is_file()]
    try:
        for name in gone:
            (folder / name).replace(earlier / name)
        for name in names:
            if (folder / name).exists():
                (folder / name).replace(earlier / name)
            (scratch / name).replace(folder / name)
    except BaseException:
        for name in names + gone:
            if (earlier / name).exists():
                (earlier / name).replace(folder / name)
            elif name in names and not (scratch / name).exists():
                (folder / name).unlink()
        raise


def write_text(path: Path, text: str) -> None:
    """Write UTF-8 with LF line ends, whole or not at all."""
    with staged(path.parent) as scratch:
        (scratch / path.name).write_bytes(text.encode("utf-8", errors="replace"))
