"""Write docs/reference.md from the docstrings of the public names.

    python -m tools.write_reference

The docstrings are in Google's style. The page is plain Markdown, so that it reads on a git host as
well as on the site, and a test fails when it is out of date.
"""

import inspect
import re
import textwrap
from collections.abc import Iterator
from functools import cached_property
from pathlib import Path
from typing import Any

import seqdesign as sd
from seqdesign.building.own_script.pulseq_readout import PulseqReadout
from seqdesign.building.publish import WrittenFile
from seqdesign.building.trajectories.block_sampling import BlockDistribution
from seqdesign.building.waveforms.projection import Projection
from seqdesign.building.waveforms.retiming import Retiming
from seqdesign.imaging.recon.result import ScanImages
from seqdesign.imaging.simulation.raw import Simulation
from seqdesign.imaging.simulation.result import Comparison, Preview
from seqdesign.imaging.solvers.problem import Reconstruction
from seqdesign.jobs.design import Design
from seqdesign.jobs.write import WrittenSequence
from seqdesign.scanners.profile import Profile
from seqdesign.validation.result import Check, Finding
from seqdesign.validation.run import Validation

PAGE = Path(__file__).parent.parent / "docs" / "reference.md"

INTRODUCTION = """\
# Python reference

This page describes every public name of `import seqdesign as sd`, and the objects that they return.
For examples, start with [Python](python.md). A name with `sd.` in front can be used directly. The
other classes are results, which you get from a function and do not make yourself.
`sd.__version__` is the number of the release, as a string.

The page is written from the docstrings by `python -m tools.write_reference`, so edit those and not
this file."""

CHAPTERS: dict[str, list[Any]] = {
    "Designing a scan": [sd.design, sd.Protocol, Design, WrittenFile],
    "Checking a file": [sd.validate, Validation, Check, Finding],
    "Previews and simulated data": [
        sd.preview,
        Preview,
        sd.compare,
        Comparison,
        sd.simulate,
        Simulation,
    ],
    "Reconstructing a scan": [sd.reconstruct, ScanImages],
    "Your own sequence": [sd.readout, PulseqReadout, sd.write, WrittenSequence],
    "Scanners and their limits": [sd.load_profile, Profile, sd.Limits],
    "Curves": [
        sd.project,
        Projection,
        sd.retime,
        Retiming,
        sd.block_distribution,
        BlockDistribution,
    ],
    "Compressed sensing": [
        sd.sara,
        Reconstruction,
        sd.masked_fourier,
        sd.spread_spectrum,
        sd.gaussian_matrix,
    ],
    "Errors": [sd.SeqDesignError, sd.InputError, sd.InfeasibleError],
}

# What the manual names must keep working, so properties and methods are chosen one by one.
MEMBERS: dict[type, str] = {
    sd.Protocol: "load",
    Design: "path validation sequence",
    Validation: "passed verdict to_json",
    Preview: "case image snr_db psnr_db ssim cw_ssim tissue_signal measured spins to_json",
    Comparison: "to_json",
    Simulation: "data save",
    ScanImages: "image coil_maps field_map_hz to_json",
    PulseqReadout: "k k_start k_end duration time_to_echo add_to events timing prewinder rewinder",
    Profile: "limits",
}

_ENTRIES = [entry for entries in CHAPTERS.values() for entry in entries]
_TITLES = {"Args": "Arguments", "Attributes": "Attributes", "Raises": "Raises"}
_SECTION = re.compile(r"^(Args|Attributes|Internal attributes|Returns|Raises):\n", re.M)
_LONGEST_SIGNATURE = 80  # characters on one line


def reference() -> str:
    """The text of the page."""
    parts = [INTRODUCTION]
    for title, entries in CHAPTERS.items():
        parts.append(f"## {title}")
        for entry in entries:
            parts += _entry(entry)
    return "\n\n".join(parts) + "\n"


def split_docstring(documented: Any) -> tuple[str, dict[str, str]]:
    """The opening text of a docstring, and the text of each of its sections by title."""
    if not documented.__doc__:
        raise ValueError(f"{documented!r} has no docstring.")
    opening, *rest = _SECTION.split(inspect.cleandoc(documented.__doc__))
    bodies = (textwrap.dedent(body).strip() for body in rest[1::2])
    return opening.strip(), dict(zip(rest[::2], bodies, strict=True))


def items(section: str) -> dict[str, str]:
    """The lines "name: meaning" of a section. Several names may share one meaning."""
    lines = re.sub(r"\n\s+", " ", section).splitlines()
    return dict(line.split(": ", 1) for line in lines)


def _name(entry: Any) -> str:
    return f"sd.{entry.__name__}" if entry.__name__ in sd.__all__ else entry.__name__


def _entry(entry: Any) -> Iterator[str]:
    """The paragraphs on one function or class."""
    yield f"### `{_name(entry)}`"
    if inspect.isfunction(entry) or entry is sd.Limits:  # No other class is made by its user.
        yield _signature(_name(entry), entry)
    properties, methods = {}, []
    for name in MEMBERS.get(entry, "").split():
        member = getattr(entry, name)
        if isinstance(member, property | cached_property):
            properties[name] = " ".join(split_docstring(member)[0].split())
        else:
            methods.append(member)
    yield from _body(entry, properties)
    for method in methods:
        name = f"{_name(entry)}.{method.__name__}"
        yield f"#### `{name}`"
        yield _signature(name, method)
        yield from _body(method, {})


def _body(documented: Any, properties: dict[str, str]) -> Iterator[str]:
    """The docstring as Markdown, with `properties` among its attributes."""
    opening, sections = split_docstring(documented)
    for paragraph in opening.split("\n\n"):
        is_formula = paragraph.startswith("    ")
        yield f"```text\n{textwrap.dedent(paragraph)}\n```" if is_formula else _linked(paragraph)
    yield from _listed("Args", items(sections.get("Args", "")))
    yield from _listed("Attributes", items(sections.get("Attributes", "")) | properties)
    if "Returns" in sections:
        yield f"**Returns:** {_linked(sections['Returns'])}"
    yield from _listed("Raises", items(sections.get("Raises", "")))


def _listed(section: str, meanings: dict[str, str]) -> Iterator[str]:
    if not meanings:
        return
    yield f"**{_TITLES[section]}:**"
    lines = []
    for names, meaning in meanings.items():
        quoted = ", ".join(f"`{name}`" for name in names.split(", "))
        lines.append(_linked(f"- {quoted}: {meaning}"))
    yield "\n".join(lines)


def _linked(text: str) -> str:
    """`text`, with a link wherever it names a class of this page."""
    for entry in filter(inspect.isclass, _ENTRIES):
        anchor = _name(entry).replace(".", "").lower()
        text = text.replace(f"`{entry.__name__}`", f"[`{entry.__name__}`](#{anchor})")
    return text


def _signature(name: str, function: Any) -> str:
    """The call with its defaults. The text explains the types better than annotations would."""
    signature = inspect.signature(function)
    arguments, is_keyword_only = [], False
    for parameter in signature.parameters.values():
        if parameter.kind is parameter.KEYWORD_ONLY and not is_keyword_only:
            arguments.append("*")
            is_keyword_only = True
        if parameter.name != "self":
            arguments.append(str(parameter.replace(annotation=parameter.empty)).replace("'", '"'))
    call = f"{name}({', '.join(arguments)})"
    if len(call) > _LONGEST_SIGNATURE:
        call = f"{name}(\n" + "".join(f"    {argument},\n" for argument in arguments) + ")"
    # Not "python": the tests run such blocks, and a signature is no program.
    return f"```py\n{call}\n```"


if __name__ == "__main__":
    PAGE.write_text(reference(), encoding="utf-8", newline="\n")
    print(f"Wrote {PAGE}.")
