"""What `seqdesign open` was asked to open, checked before the server starts."""

from dataclasses import dataclass
from pathlib import Path

from seqdesign.common.errors import InputError
from seqdesign.common.files import named_paths
from seqdesign.scanners.profile import load_profile
from seqdesign.workbench.drafts import read_draft
from seqdesign.workbench.folder import Folder


@dataclass(frozen=True)
class Launch:
    """`target` is a file's name within the `folder`. `scanner` is a bundled name or a path."""

    folder: Folder
    target: str | None
    scanner: str | None


def prepare_launch(target: Path | None, scanner: str | None) -> Launch:
    """The folder is the current one, or the target's own if that lies elsewhere."""
    root, granted = Path.cwd(), set[Path]()
    if scanner is not None:
        is_file = Path(scanner).is_file()
        with named_paths() as granted:
            profile = load_profile(str(Path(scanner).absolute()) if is_file else scanner)
        scanner = str(Path(scanner).absolute()) if is_file else profile.name
    if target is None:
        return Launch(Folder(root, granted), None, scanner)

    if not target.is_file():
        raise InputError(f"{target} is not a file. Check the path, or leave it out for a new scan.")
    # Its folder is followed through links, but not the file itself: paths in it start beside it.
    path = target.absolute().parent.resolve() / target.name
    folder = Folder(root if path.is_relative_to(root) else path.parent, [*granted, path])
    name = folder.name_of(path)
    if path.suffix.lower() != ".seq":
        read_draft(folder, name)
    return Launch(folder, name, scanner)
