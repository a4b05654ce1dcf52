"""A first protocol for a user, from the bundled examples."""

import re
from pathlib import Path

from seqdesign.common.errors import InputError
from seqdesign.common.files import bundled, read_text, staged
from seqdesign.common.settings import fold, suggest
from seqdesign.scanners.profile import bundled_profiles


def write_starter(kind: str, scanner: str, path: Path | None) -> Path:
    """Copy the example of `kind`, and any file that it names. Nothing is overwritten."""
    folder = bundled("sequences")
    examples = {file.stem.removesuffix("_siemens"): file for file in sorted(folder.glob("*.toml"))}
    if fold(kind) not in examples:
        raise InputError(f"Unknown kind {kind!r}. {suggest(kind, examples)}")
    if fold(scanner) not in bundled_profiles():
        raise InputError(f"Unknown scanner {scanner!r}. {suggest(scanner, bundled_profiles())}")
    path = path or Path(f"{fold(kind)}.toml")
    text = read_text(examples[fold(kind)])
    text = re.sub(r'(?m)^scanner = ".*?"', f'scanner = "{fold(scanner)}"', text)
    text = re.sub(r"(?m)^name = .*\n", "", text)
    files = {name: read_text(folder / name) for name in re.findall(r'(?m)^path = "(.*?)"', text)}
    files[path.name] = text
    for name in files:
        if (path.parent / name).exists():
            raise InputError(f"{path.parent / name} exists. Move it, or write elsewhere with -o.")
    with staged(path.parent) as scratch:
        for name, content in files.items():
            (scratch / name).write_bytes(content.encode())
    return path
