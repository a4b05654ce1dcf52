"""A first protocol for a user, from the bundled examples."""

import re
from pathlib import Path

from seqdesign.common.errors import InputError
from seqdesign.common.files import bundled, read_text, staged
from seqdesign.common.settings import fold, suggest
from seqdesign.scanners.profile import bundled_profiles


def starters() -> dict[str, Path]:
    """The bundled examples, by the name that `init` takes."""
    files = sorted(bundled("sequences").glob("*.toml"))
    return {file.stem.removesuffix("_siemens"): file for file in files}


def starter_text(kind: str, scanner: str) -> str:
    """The example of `kind`, for a bundled `scanner`."""
    examples = starters()
    if fold(kind) not in examples:
        raise InputError(f"Unknown kind {kind!r}. {suggest(kind, examples)}")
    if fold(scanner) not in bundled_profiles():
        raise InputError(f"Unknown scanner {scanner!r}. {suggest(scanner, bundled_profiles())}")
    text = read_text(examples[fold(kind)])
    text = re.sub(r'(?m)^scanner = ".*?"', f'scanner = "{fold(scanner)}"', text)
    return re.sub(r"(?m)^name = .*\n", "", text)


def companions(kind: str) -> dict[str, Path]:
    """The bundled files that the example of `kind` names, by name."""
    names = re.findall(r'(?m)^path = "(.*?)"', read_text(starters()[fold(kind)]))
    return {name: bundled("sequences") / name for name in names}


def write_starter(kind: str, scanner: str, path: Path | None) -> Path:
    """Copy the example of `kind`, and any file that it names. Nothing is overwritten."""
    text = starter_text(kind, scanner)
    path = path or Path(f"{fold(kind)}.toml")
    files = {name: read_text(source) for name, source in companions(kind).items()}
    files[path.name] = text
    for name in files:
        if (path.parent / name).exists():
            raise InputError(f"{path.parent / name} exists. Move it, or write elsewhere with -o.")
    with staged(path.parent) as scratch:
        for name, content in files.items():
            (scratch / name).write_bytes(content.encode())
    return path
