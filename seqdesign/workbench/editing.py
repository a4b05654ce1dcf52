"""Setting one key in a protocol's text. Its comments, its order and its spelling all stay."""

import re
import tomllib
from collections.abc import MutableMapping
from contextlib import suppress
from datetime import date, time
from typing import Any

import tomlkit
from tomlkit.exceptions import TOMLKitError
from tomlkit.items import Table

from seqdesign.common.errors import InputError
from seqdesign.common.settings import fold


def typed_value(text: str, is_text: bool = False) -> Any:
    """What was typed into a field: None if it is empty, and else a TOML value or plain text.

    A list needs no brackets, as in 200, 180. Without the space, 2,5 may be meant as 2.5, and is
    refused.
    """
    text = text.strip()
    if not text:
        return None
    if is_text:
        return text
    if re.fullmatch(r"[+-]?\d+,\d+", text):
        point, pair = text.replace(",", "."), text.replace(",", ", ")
        raise InputError(f"{text} can be read in two ways. Type {point} for one value, or {pair}.")
    # Only a whole value fits between brackets: one with a comment after it does not.
    with suppress(tomllib.TOMLDecodeError, RecursionError, ValueError):
        (values,) = tomllib.loads(f"values = [{text}]").values()
        if not any(isinstance(value, date | time) for value in values):
            return values[0] if len(values) == 1 else values
    return text


def shown_value(value: Any) -> str:
    """A value as its field shows it, and as `typed_value` reads it back."""
    if value is None:
        return ""
    return value if isinstance(value, str) else str(_item(value).as_string())


def with_value(text: str, key: str, value: Any) -> str:
    """`text` with `key`, such as contrast.te_ms, set to `value`. None removes the key."""
    *tables, name = key.split(".")
    try:
        document = tomlkit.parse(text)
        table: Any = document
        for each in tables:
            if _spelling(table, each) not in table:
                if value is None:
                    return text
                table[each] = tomlkit.table()
            table = table[_spelling(table, each)]
            if not isinstance(table, MutableMapping):
                raise InputError(f"{each} should be a table of keys. Remove it first.")
        name = _spelling(table, name)
        if value is None:
            table.pop(name, None)
        elif name not in table and isinstance(table, Table):
            _append(table, name, _item(value))
        else:
            table[name] = _item(value)
        return _with_lost_comments(text, tomlkit.dumps(document))
    except (TOMLKitError, tomllib.TOMLDecodeError, RecursionError) as error:
        raise InputError(f"{key} cannot be set: {error}. Use a text editor.") from None


def _spelling(table: Any, name: str) -> str:
    """The table's own spelling of `name`, if it has the key."""
    return next((key for key in table if fold(key) == fold(name)), name)


def _item(value: Any) -> Any:
    """Tables in a value are written inline, so that it stays on its key's line."""
    if isinstance(value, dict):
        table = tomlkit.inline_table()
        table.update({key: _item(each) for key, each in value.items()})
        return table
    if isinstance(value, list | tuple):
        array = tomlkit.array()
        array.extend(map(_item, value))
        return array
    return tomlkit.item(value)


def _append(table: Table, name: str, item: Any) -> None:
    """Add a key after the table's last. tomlkit would put it under the next table's comments."""
    body = table.value.body
    trailing: list[Any] = []
    while body and body[-1][0] is None:
        trailing.insert(0, body.pop())
    table.append(name, item)
    body.extend(trailing)


def _with_lost_comments(before: str, after: str) -> str:
    """`after`, but if a comment went with the old value, its lines stay as comments."""
    old, new = before.split("\n"), after.split("\n")
    start = _common_start(old, new)
    from_end = _common_start(old[start:][::-1], new[start:][::-1])
    gone, come = old[start : len(old) - from_end], new[start : len(new) - from_end]
    if all(comment in "\n".join(come) for comment in re.findall("#.*", "\n".join(gone))):
        return after
    kept = "\n".join([*new[:start], *(f"# {line}" for line in gone), *new[start:]])
    # Within a text of several lines, # starts no comment.
    return kept if tomllib.loads(kept) == tomllib.loads(after) else after


def _common_start(first: list[str], second: list[str]) -> int:
    """How many lines the two begin with alike."""
    shorter = min(len(first), len(second))
    return next((line for line in range(shorter) if first[line] != second[line]), shorter)
