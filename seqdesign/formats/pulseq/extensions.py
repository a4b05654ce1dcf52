"""The [EXTENSIONS] section: linked lists of labels, triggers, rotations, shims and soft delays."""

from dataclasses import dataclass, field
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from seqdesign.common.arrays import Array, FloatArray, IntArray
from seqdesign.formats.pulseq.source import CUT_SHORT, LARGEST_NUMBER, Layout, Source, Span, Table
from seqdesign.formats.pulseq.tokens import scan

KNOWN_EXTENSIONS = ("LABELSET", "LABELINC", "TRIGGERS", "DELAYS", "ROTATIONS", "RF_SHIMS")
MAX_LABEL_NAMES = 100
OUTPUT, WAIT = 1, 2  # the kinds of trigger


class Trigger(NamedTuple):
    """`kind` is OUTPUT, or WAIT for a wait on a signal. Times are in s."""

    kind: float
    channel: float
    delay: float
    duration: float


@dataclass(frozen=True)
class Effects:
    """What one list of extensions does to its block."""

    sets: dict[str, int] = field(default_factory=dict)
    increments: dict[str, int] = field(default_factory=dict)
    rotation: int = 0
    triggers: tuple[Trigger, ...] = ()
    """The first two: no interpreter takes more than one."""
    trigger_end: float = 0.0
    shims: int = 0
    shim: float = 1.0
    """The largest factor on any transmit channel, at least 1."""
    soft_delay: bool = False
    unknown: str = ""


@dataclass(frozen=True)
class Extensions:
    """The effects of each list; list 0 is empty. Rotation 0 is the identity."""

    ids: IntArray
    effects: tuple[Effects, ...]
    rotations: FloatArray

    def column(self, name: str) -> Array:
        """One attribute of `Effects`, for every list."""
        return np.array([getattr(effects, name) for effects in self.effects])


def read_extensions(source: Source) -> Extensions:
    start, stop = source.sections.get("EXTENSIONS", (0, 0))
    places = [*source.lines_starting(b"extension", (start, stop)), stop]
    links = source.table("EXTENSIONS", "id type ref next", (start, places[0]))
    rotations = [np.eye(3)]
    names: dict[int, str] = {}
    entries: dict[int, dict[int, Effects]] = {}
    for position, end in pairwise(places):
        header_end = source.line_end(position)
        words = source.text[position:header_end].split(b"#")[0].split()
        if len(words) != 3 or not words[2].isdigit() or len(words[2]) > 13:
            raise source.error(position, f"expected `extension NAME NUMBER`. {CUT_SHORT}")
        name, number = words[1].decode()[:40], int(words[2])
        if number in names:
            raise source.error(position, f"extension type {number} appears twice. Remove one.")
        names[number] = name
        if name in KNOWN_EXTENSIONS:
            entries[number] = _entries(source, name, (header_end, end), rotations)

    own = [Effects()]
    pairs = zip(links.whole("type").tolist(), links.whole("ref").tolist(), strict=True)
    for row, (number, reference) in enumerate(pairs):
        if number not in names:
            raise links.error(row, f"extension type {number} is missing. {CUT_SHORT}")
        if number not in entries:
            own.append(Effects(unknown=names[number]))
        elif reference in entries[number]:
            own.append(entries[number][reference])
        else:
            raise links.error(row, f"{names[number]} {reference} is missing. {CUT_SHORT}")
    return Extensions(links.ids(), _follow(links, own), np.array(rotations))


def _entries(
    source: Source, name: str, span: Span, rotations: list[FloatArray]
) -> dict[int, Effects]:
    """The entries of one extension by id. Its rotation matrices are added to `rotations`."""
    values: list[Any]
    if name == "RF_SHIMS":
        return _shims(source, span)
    if name == "TRIGGERS":
        table = source.table(name, "id type channel delay duration", span)
        times = (table.seconds("delay"), table.seconds("duration"))
        rows = np.column_stack([table["type"], table["channel"], *times]).tolist()
        effects = (Effects(triggers=(Trigger(*r),), trigger_end=r[2] + r[3]) for r in rows)
        return dict(zip(table.ids().tolist(), effects, strict=True))
    if name == "DELAYS":
        table = source.table(name, "id number offset factor $hint", span)
        key, values = "soft_delay", [True] * len(table)
    elif name == "ROTATIONS":
        table = source.table(name, "id w x y z", span)
        key, values = "rotation", list(range(len(rotations), len(rotations) + len(table)))
        rotations.extend(_matrices(table))
    else:
        table = source.table(name, "id value $label", span)
        labels = table.words("$label")
        if len(set(labels)) > MAX_LABEL_NAMES:
            raise table.error(0, f"{name} passes the limit of {MAX_LABEL_NAMES} label names.")
        numbers = table.whole("value", -(2**31), 2**31).tolist()
        key = "sets" if name == "LABELSET" else "increments"
        values = [{label: number} for label, number in zip(labels, numbers, strict=True)]
    return dict(zip(table.ids().tolist(), (Effects(**{key: v}) for v in values), strict=True))


def _matrices(table: Table) -> FloatArray:
    norms = np.linalg.norm(table.values[:, 1:], axis=1)
    for row in np.flatnonzero(np.abs(norms - 1) > 1e-3)[:1]:
        raise table.error(row, f"a rotation needs a quaternion of length 1, not {norms[row]:g}.")
    w, x, y, z = table.values[:, 1:].T / norms
    halves = [
        [0.5 - y * y - z * z, x * y - z * w, x * z + y * w],
        [x * y + z * w, 0.5 - x * x - z * z, y * z - x * w],
        [x * z - y * w, y * z + x * w, 0.5 - x * x - y * y],
    ]
    return 2 * np.array(halves).transpose(2, 0, 1)


def _shims(source: Source, span: Span) -> dict[int, Effects]:
    """Each row is an id, a count of channels, and a magnitude and phase for each."""
    source.layouts.append(Layout("RF_SHIMS", "id channels", span))
    values, positions, begins = scan(source.bytes, *span)
    entries = {}
    for first, end in pairwise([*np.flatnonzero(begins), len(values)]):
        row = values[first:end]
        if len(row) < 4 or not np.all(np.abs(row) <= LARGEST_NUMBER) or len(row) != 2 + 2 * row[1]:
            raise source.error(
                positions[first],
                "a row of RF_SHIMS needs an id, a count of channels, and two numbers for each.",
            )
        entries[int(row[0])] = Effects(shims=1, shim=max(1.0, np.abs(row[2::2]).max()))
    return entries


def _follow(links: Table, own: list[Effects]) -> tuple[Effects, ...]:
    """The effects of the list that starts at each link. Every link is visited once."""
    following = [0, *links.references("next", links.ids(), "extension list").tolist()]
    done = {0: own[0]}
    for head in range(len(own)):
        trail: dict[int, None] = {}
        link = head
        while link not in done:
            trail[link] = None
            if following[link] in trail:
                raise links.error(link - 1, "this extension list is a cycle. End it with 0.")
            link = following[link]
        for link in reversed(trail):
            rest = done[following[link]]
            if own[link].rotation and rest.rotation:
                raise links.error(link - 1, "this list has two rotations. A block may have one.")
            done[link] = _both(own[link], rest) if following[link] else own[link]
    return tuple(done[link] for link in range(len(own)))


def _both(first: Effects, second: Effects) -> Effects:
    increments = dict(second.increments)
    for label, value in first.increments.items():
        increments[label] = increments.get(label, 0) + value
    return Effects(
        sets=first.sets | second.sets,
        increments=increments,
        rotation=first.rotation or second.rotation,
        triggers=(first.triggers + second.triggers)[:2],
        shims=first.shims + second.shims,
        trigger_end=max(first.trigger_end, second.trigger_end),
        shim=max(first.shim, second.shim),
        soft_delay=first.soft_delay or second.soft_delay,
        unknown=first.unknown or second.unknown,
    )
