"""Finding a scanner profile, filling it from those it extends, and tightening it."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from pydantic import TypeAdapter

from seqdesign.common.errors import InputError
from seqdesign.common.files import bundled
from seqdesign.common.settings import RelativePath, fold, parse, read_toml, suggest
from seqdesign.scanners.overrides import loosenings, merged
from seqdesign.scanners.schema import Profile
from seqdesign.scanners.vendors import VENDORS

__all__ = ["Profile", "bundled_profiles", "load_profile"]

_KEYS = {fold(key): key for key in (*Profile.model_fields, "extends")}


def bundled_profiles() -> list[str]:
    return sorted(path.stem for path in bundled("hardware_profiles").glob("*.toml"))


def load_profile(
    name_or_path: str | Path | Profile,
    *,
    folder: Path | None = None,
    overrides: Mapping[str, Any] | None = None,
    source: object = "limits",
) -> Profile:
    """Load the description of a scanner.

    Args:
        name_or_path: The name of a bundled profile, the path of a TOML profile, or a `Profile`
            that is already loaded.
        folder: The folder from which relative paths start. By default it is the current one.
        overrides: Changes to the profile, with the keys of a protocol's `[limits]` table. They
            may tighten a hardware limit, but never loosen one.
        source: What error messages call `overrides`.

    Returns:
        A `Profile`.

    Raises:
        InputError: The scanner is unknown, a file or a key cannot be used, or `overrides` would
            loosen a limit.
    """
    if isinstance(name_or_path, Profile):
        profile = name_or_path
    else:
        profile, _ = _load(_find(name_or_path, folder), ())
    if overrides:
        profile = _overridden(profile, overrides, source, folder)
    profile.limits()  # A bad .asc file is reported now, before any work.
    return profile


def _find(name_or_path: str | Path, folder: Path | None) -> Path:
    names = bundled_profiles()
    text = str(name_or_path).strip()
    if isinstance(name_or_path, str) and (name := fold(text).replace(".", "_")) in names:
        return bundled("hardware_profiles") / f"{name}.toml"
    try:
        path = _relative(text, folder)
        if path.is_file() or path.suffix.lower() == ".toml":
            return path
    except (OSError, ValueError, RuntimeError):
        pass  # No file can have this name.
    raise InputError(
        f"Unknown scanner {text!r:.80}. {suggest(text, names)} "
        "`seqdesign scanners` lists them; a TOML file of your own works too."
    )


def _relative(path: str, folder: Path | None) -> Path:
    return TypeAdapter(RelativePath).validate_python(path.strip(), context={"folder": folder})


def _absolute_paths(table: Mapping[str, Any], folder: Path | None) -> dict[str, Path]:
    keys = [key for key in ("asc", "girf", "acoustic_response") if isinstance(table.get(key), str)]
    return {key: _relative(table[key], folder).absolute() for key in keys}


def _spelled(table: Mapping[str, Any], source: object) -> dict[str, Any]:
    """The table with its known keys as the schema spells them."""
    result: dict[str, Any] = {}
    for key, value in table.items():
        if (name := _KEYS.get(fold(key), key)) in result:
            raise InputError(f"{source}: {key}: given twice. Remove one.")
        result[name] = value
    return result


def _load(path: Path, children: tuple[Path, ...]) -> tuple[Profile, dict[str, Any]]:
    """The profile, and the keys that it and its ancestors state."""
    if path.resolve() in children:
        raise InputError(f"{path}: extends: the profiles extend each other. Remove one `extends`.")
    own = _spelled(read_toml(path), path)
    own |= _absolute_paths(own, path.parent)
    inherited: dict[str, Any] = {}
    if "extends" in own:
        try:
            parent = _find(str(own.pop("extends")), path.parent)
        except InputError as error:
            raise InputError(f"{path}: extends: {error}") from None
        _, inherited = _load(parent, (*children, path.resolve()))
    # A changed copy must not pass for the original in a report.
    stated = _stacked(inherited, {"name": path.stem, "description": "", **own})
    vendor = fold(stated.get("vendor", ""))
    defaults = f"{vendor if vendor in VENDORS else 'generic'}.toml"
    table = _stacked(read_toml(bundled("hardware_profiles") / "vendors" / defaults), stated)
    return parse(Profile, table, path), stated


def _stacked(below: dict[str, Any], above: dict[str, Any]) -> dict[str, Any]:
    """Merge two tables. The keys of `above` win, except that their `sources` are joined."""
    sources = above.get("sources", [])
    sources = sources if isinstance(sources, list) else [sources]
    # A ringdown that the site states is a real limit, so the inherited leniency no longer applies.
    below = below | ({"least_rf_ringdown_us": None} if "rf_ringdown_us" in above else {})
    return {**below, **above, "sources": [*sources, *below.get("sources", [])]}


def _overridden(
    base: Profile, overrides: Mapping[str, Any], source: object, folder: Path | None
) -> Profile:
    table = _spelled(overrides, source)
    table |= _absolute_paths(table, folder)
    if table.get("rf_ringdown_us", base.rf_ringdown_us) != base.rf_ringdown_us:
        table.setdefault("least_rf_ringdown_us", None)
    wanted = parse(Profile, {**base.model_dump(), **table}, source)
    if problems := loosenings(base, wanted):
        lines = [f"{source}: {problem}" for problem in problems]
        advice = f'For other hardware, write a profile with extends = "{base.name}".'
        raise InputError("\n".join([*lines, advice]))
    return merged(base, wanted)
