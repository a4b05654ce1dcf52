"""An error's lines, each beside the field that it is about, with the value that would work.

Every refusal of a protocol reads "file: table.key: what is wrong, and the fix". That sentence is
the one place where a fix is stated, so the offer is read from it, and tried before it is made.
"""

import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from seqdesign.common.errors import SeqDesignError
from seqdesign.common.settings import fold
from seqdesign.jobs.protocol import lookup
from seqdesign.workbench.drafts import LABEL, Draft, load_draft, tables_in
from seqdesign.workbench.editing import shown_value, typed_value, with_value
from seqdesign.workbench.fields import fields_of
from seqdesign.workbench.folder import Folder, OutsideError

_VALUE = r'(\[[^\]]*\]|"[^"]*"|-?\d+(?:\.\d+)?(?:e[+-]?\d+)?)'
_OWN_VALUE = re.compile(rf"(?:that works is|[Ww]rite|Make it at least) {_VALUE}")
_OTHER_KEY = re.compile(rf"(?:[Ww]rite|[Uu]se) (\w+) = {_VALUE}")
_NEAREST_WORD = re.compile(r"Did you mean '(.*?)'\?")
_REMOVAL = re.compile(r"unknown key|[Rr]emove it\b")
_NAME = re.compile(r"([\w.-]+)(: )?")


@dataclass(frozen=True)
class Offer:
    """A button that says `label`, and types each of `changes` into its field."""

    label: str
    changes: dict[str, str]


@dataclass(frozen=True)
class Refusal:
    """`key` is None if the line is about no key in particular."""

    key: str | None
    message: str
    offers: list[Offer]


def refusals_of(error: SeqDesignError, folder: Folder, draft: Draft) -> list[Refusal]:
    data = tables_in(draft.text)
    if isinstance(error, OutsideError):
        key = _key_that_names(data, error.path)
        return [Refusal(key, str(error), [Offer("Remove it", {key: ""})] if key else [])]
    keys = [field.key for field in fields_of(data)]
    found = []
    for line in str(error).splitlines():
        key, message = _split(line, keys)
        offers = [] if key is None else list(_offers(key, message, data))
        sound = [offer for offer in offers if _is_accepted(offer, folder, draft)]
        found.append(Refusal(key, message[:1].upper() + message[1:], sound))
    return found


def _split(line: str, keys: list[str]) -> tuple[str | None, str]:
    """The key that a line starts with, which may be an unknown one, and the rest of the line."""
    line = line.removeprefix(f"{LABEL}: ")
    known = {fold(key): key for key in keys}
    tables = {key.split(".")[0] for key in keys if "." in key}
    if (table := line.split(": ")[0]) in tables:
        rest = line.removeprefix(f"{table}: ")
        key, message = _split(f"{table}.{rest}", keys)
        return (None, line) if key is None else (key, message.removeprefix(f"{table}."))
    if (first := _NAME.match(line)) is None:
        return None, line
    name, rest = first[1].rstrip("."), line[first.end() :] if first[2] else line
    if fold(name) in known:
        return known[fold(name)], rest
    if rest.startswith("unknown key"):
        return name, rest
    return None, line


def _offers(key: str, message: str, data: Mapping[str, Any]) -> Iterator[Offer]:
    table, _, name = key.rpartition(".")
    prefix = f"{table}." if table else ""
    for value in _OWN_VALUE.findall(message):
        shown = shown_value(typed_value(value))
        yield Offer(f"Use {shown}", {key: shown})
    for other, value in _OTHER_KEY.findall(message):
        shown = shown_value(typed_value(value))
        yield Offer(f"Set {other} to {shown}", {prefix + other: shown})
    if nearest := _NEAREST_WORD.search(message):
        if message.startswith("unknown key"):
            given = shown_value(lookup(lookup(data, table) if table else data, name))
            yield Offer(f"Rename it {nearest[1]}", {key: "", prefix + nearest[1]: given})
        else:
            yield Offer(f"Use {nearest[1]}", {key: nearest[1]})
    if _REMOVAL.search(message):
        yield Offer("Remove it", {key: ""})


def _is_accepted(offer: Offer, folder: Folder, draft: Draft) -> bool:
    """Whether the schema has nothing to say against the keys that an offer changes."""
    text = draft.text
    try:
        for key, typed in offer.changes.items():
            text = with_value(text, key, typed_value(typed))
        load_draft(folder, draft.model_copy(update={"text": text}))
    except SeqDesignError as error:
        lines = str(error).splitlines()
        return not any(_split(line, list(offer.changes))[0] in offer.changes for line in lines)
    return True


def _key_that_names(data: Mapping[str, Any], path: Path, prefix: str = "") -> str | None:
    for key, value in data.items():
        if isinstance(value, str) and value.replace("\\", "/").rstrip("/").endswith(path.name):
            return prefix + key
        if isinstance(value, Mapping) and (
            inner := _key_that_names(value, path, f"{prefix}{key}.")
        ):
            return inner
    return None
