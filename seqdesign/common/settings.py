"""Tables of settings as people type them, with errors that name the file, the key and the fix."""

import difflib
import logging
import os
import re
import tomllib
import types
import unicodedata
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Annotated, Any, Literal, Self, TypeVar, Union, get_args, get_origin

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    ValidationError,
    ValidationInfo,
    model_validator,
)

from seqdesign.common.errors import InputError
from seqdesign.common.files import admitted, decode, read_bytes

_MAX_BYTES = 10_000_000
_FENCED = re.compile(r"(\s*```\w*[ \t]*\n)(.*)```\s*", re.S)
_NOT_WESTERN = re.compile(r"(?:[^\x00-\x7f][ -~]?){3,20}")


def fold(name: object) -> str:
    """The form in which names are compared: case, hyphens and stray spaces do not count."""
    return re.sub(r"[\s-]+", "_", unicodedata.normalize("NFKC", str(name)).strip()).casefold()


def suggest(name: object, known: Iterable[str]) -> str:
    """A sentence with the nearest known name, or with all of them if none is near."""
    folded = {fold(option): option for option in known}
    near = difflib.get_close_matches(fold(name), folded, n=1, cutoff=0.6)
    near = near or [option for option in folded if fold(name) in option][:1]
    if near and name is not None and fold(name):  # Nothing is near a missing name.
        return f"Did you mean {folded[near[0]]!r}?"
    return f"Choose from: {', '.join(folded.values())}."


def leaves_of(annotation: Any) -> list[Any]:
    """The plain types and literal words that an annotation admits."""
    origin, arguments = get_origin(annotation), get_args(annotation)
    if origin is Annotated:
        return leaves_of(arguments[0])
    if origin in (Union, types.UnionType):
        return [leaf for argument in arguments for leaf in leaves_of(argument)]
    return list(arguments) if origin is Literal else [annotation]


class Settings(BaseModel):
    """A frozen table whose keys and words match in any case; unknown keys are errors."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)

    @model_validator(mode="wrap")
    @classmethod
    def _forgive(cls, data: Any, handler: Any) -> Self:
        if not isinstance(data, Mapping):
            return handler(data)
        names = {fold(name): name for name in cls.model_fields}
        table: dict[str, Any] = {}
        problems: list[Any] = []
        for key, value in data.items():
            name = names.get(fold(key))
            if name is None:
                problems.append(_problem(key, f"unknown key. {suggest(key, names.values())}"))
                continue
            leaves = leaves_of(cls.model_fields[name].annotation)
            if name in table:
                problems.append(_problem(key, "given twice. Remove one."))
            elif isinstance(value, bool) and bool not in leaves and Any not in leaves:
                problems.append(_problem(key, "true or false has no meaning here."))
            if isinstance(value, str):
                words = {fold(leaf): leaf for leaf in leaves if isinstance(leaf, str | int)}
                value = words.get(fold(value), value.strip())
            table[name] = value
        try:
            result = handler(table)
        except ValidationError as error:
            problems += [_problem(_key(item), _explain(item)) for item in error.errors()]
        if problems:
            raise ValidationError.from_exception_data(cls.__name__, problems)
        return result


def _problem(key: object, message: str) -> dict[str, Any]:
    location = (str(key),) if key else ()
    return {"type": "value_error", "loc": location, "input": None, "ctx": {"error": message}}


def _key(item: Any) -> str:
    """A dotted key, without the names that pydantic gives to the branches of a union."""
    branches = {"int", "float", "str", "bool", "constrained-int", "constrained-float"}
    parts = [part for part in item["loc"] if isinstance(part, str)]
    return ".".join(part for part in parts if part not in branches and "[" not in part)


def _explain(item: Any) -> str:
    if item["type"] == "value_error":
        return str(item["ctx"]["error"])
    if item["type"] == "missing":
        return "is missing. Add it."
    if item["type"] in ("model_type", "dict_type"):
        return f"should be a table of keys, not {item['input']!r:.60}."
    return f"{item['msg'].removeprefix('Input ')}, not {item['input']!r:.60}."


Model = TypeVar("Model", bound=Settings)


def parse(model: type[Model], data: Any, source: object, folder: Path | None = None) -> Model:
    """Validate `data`, reporting all its errors at once. Paths are relative to `folder`."""
    try:
        return model.model_validate(data, context={"folder": folder})
    except ValidationError as error:
        by_key: dict[str, list[str]] = {}
        for item in error.errors():
            by_key.setdefault(_key(item), []).append(_explain(item))
        lines = [
            f"{source}: {key + ': ' if key else ''}{' Or: '.join(dict.fromkeys(messages))}"
            for key, messages in by_key.items()
        ]
        raise InputError("\n".join(lines)) from None


def toml_text(data: bytes, source: object) -> str:
    """The text of a TOML file, without what editors and manuals add to it."""
    text = decode(data, source).rstrip("\x1a").replace("\u00a0", " ")
    if fenced := _FENCED.fullmatch(text):  # as copied from a manual
        text = fenced[1].count("\n") * "\n" + fenced[2]
    return text


def read_toml(path: Path) -> dict[str, Any]:
    data = read_bytes(path, _MAX_BYTES)
    text = toml_text(data, path)
    is_legacy = b"\0" not in data and data.decode(errors="ignore").encode() != data
    advice = "Save the file as UTF-8."
    try:
        table = tomllib.loads(text)
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        message = (
            f"{path} is not valid TOML: {error}. Write key = value, with a decimal point in "
            'numbers, straight "quotes" around text, and / in paths.'
        )
        raise InputError(f"{message} {advice}" if is_legacy else message) from None
    # Western words have few accents in a row, so a run of them is another script's code page.
    if is_legacy and (word := _NOT_WESTERN.search(str(table))):
        logging.getLogger("seqdesign").warning(
            "%s is in an unknown code page, and some text reads as %r. %s", path, word[0], advice
        )
    return table


def _locate(value: Any, info: ValidationInfo) -> Any:
    if not isinstance(value, str | Path):
        return value
    folder = (info.context or {}).get("folder") or Path()
    # Files travel between systems, which differ in separators and in how they store accents.
    portable = str(value).replace("\\", "/")
    spellings = [str(value), *(unicodedata.normalize(form, portable) for form in ("NFC", "NFD"))]
    # Unlike pathlib, os.path raises nothing for an unknown user or an impossible name.
    paths = [admitted(folder / os.path.expanduser(each)) for each in spellings]  # noqa: PTH111
    return next(filter(os.path.exists, paths), paths[0])


RelativePath = Annotated[Path, BeforeValidator(_locate)]
"""A path that is relative to the file that names it."""


def within(low: float, high: float, unit: str, **slips: float) -> AfterValidator:
    """Bound a quantity. `slips` maps each unit that it may be mistaken for to its size in `unit`.

    For a length in mm, `metres=1e3` turns 0.2 into "looks like metres: write 200".
    """

    def check(value: float) -> float:
        if low <= value <= high:
            return value
        message = f"{value:g} is outside {low:g} to {high:g} {unit}".rstrip() + "."
        for name, factor in slips.items():
            if low <= value * factor <= high:
                wrong = name.replace("_per_", "/").replace("_", " ")
                message += f" It looks like {wrong}: in {unit}, write {value * factor:g}."
                break
        raise ValueError(message)

    return AfterValidator(check)
