"""Which gyromagnetic ratio turns a file's Hz/m into T/m.

A smaller ratio means stronger gradients, so it is the stricter choice. A file's own definitions
can only lower the ratio from the proton's.
"""

import math
from contextlib import suppress
from dataclasses import dataclass

from seqdesign.common.errors import InputError
from seqdesign.formats.pulseq.reader import SequenceFile
from seqdesign.scanners.nuclei import GAMMA, nucleus_name

_SAME = 2e-3  # Tables differ by this much, and so do shielded and bare nuclei.


@dataclass(frozen=True)
class Nucleus:
    """`gamma` is in Hz/T. `doubt` says why it may be wrong, if it may."""

    name: str
    gamma: float
    doubt: str = ""

    def __str__(self) -> str:
        return f"{self.name}, {self.gamma / 1e6:g} MHz/T"


def choose_nucleus(sequence: SequenceFile, requested: str | None) -> Nucleus:
    """The nucleus that the user names, or else the file, or else the proton."""
    stated, unreadable = _stated(sequence)
    if requested is not None:
        name = nucleus_name(requested)
        gamma = GAMMA[name]
    elif unreadable:
        raise InputError(
            f"{sequence.path}: {unreadable} Correct it. To check the file as it is, run: "
            "seqdesign validate --nucleus NAME."
        )
    else:
        gamma = min([GAMMA["1H"], *stated.values()])
        name = next((name for name in GAMMA if _same(GAMMA[name], gamma)), "the file's Gamma")
    others = [text for text, value in stated.items() if not _same(value, gamma)]
    doubt = f"The file defines {' and '.join(others)}, but was judged for {name}." if others else ""
    return Nucleus(name, gamma, doubt)


def _same(first: float, second: float) -> bool:
    return math.isclose(first, second, rel_tol=_SAME)


def _stated(sequence: SequenceFile) -> tuple[dict[str, float], str]:
    """The ratio that each definition implies, and what is wrong with those that imply none."""
    stated, unreadable = {}, ""
    if (number := sequence.number("Gamma")) is not None:
        gamma = abs(number) * (1e6 if abs(number) < 100 else 1)
        if 1e6 <= gamma <= 46e6:
            stated[f"Gamma {number:g}"] = gamma
        else:
            unreadable = f"Gamma {sequence.definition('Gamma')!r:.40} is not a ratio in Hz/T."
    if (text := sequence.definition("Nucleus")) is not None:
        with suppress(InputError):
            stated[f"Nucleus {nucleus_name(text)}"] = GAMMA[nucleus_name(text)]
        if not stated:
            unreadable = f"Nucleus {text!r:.40} is not one of {', '.join(GAMMA)}."
    return stated, unreadable
