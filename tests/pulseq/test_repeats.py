"""A long series is measured without its repeats, and the result is that of the whole."""

import numpy as np
import pytest

from seqdesign.formats.pulseq import repeats
from seqdesign.formats.pulseq.gradients import _traced_moments, moments
from seqdesign.formats.pulseq.reader import read_sequence
from seqdesign.validation.run import validate
from tests.pulseq.handwritten import block, everything, random_blocks, trap, write


def series(folder, odd_one):
    """A volume of 0.1 s, 600 times. One of them may hold a gradient that is too steep."""
    path = write(folder, [*random_blocks(0, 3), block(1000, x=trap(30, 100))], signed=False)
    head, rest = path.read_text().split("[BLOCKS]\n")
    table, tail = rest.split("\n\n", 1)
    *usual, steep = (row.split(maxsplit=1)[1] for row in table.splitlines())
    rows = [*usual, "10000 0 0 0 0 0 0"] * 600
    if odd_one is not None:
        rows[7 * odd_one + 6] = steep
    numbered = "\n".join(f"{number} {row}" for number, row in enumerate(rows, 1))
    path.write_text(f"{head}[BLOCKS]\n{numbered}\n\n{tail}")
    return path


@pytest.mark.parametrize("odd_one", [None, 2, 300, 500, 599])
def test_folding_changes_no_finding(tmp_path, monkeypatch, odd_one):
    path = series(tmp_path, odd_one)
    folded = validate(path, "siemens_prisma")
    if odd_one in (None, 2, 599):
        assert len(folded.inspection.folded.origin) < 0.5 * len(folded.sequence.blocks)
    monkeypatch.setattr(repeats, "KEPT_TIME", 1e9)
    whole = validate(path, "siemens_prisma")
    for name in ("gradient", "slew", "continuity", "pns"):
        assert folded[name] == whole[name]
    # After the cut the windows fall elsewhere, which is worth up to 4 % on what does not repeat.
    spread = 0.04 if odd_one in (500, 599) else 1e-3
    assert folded["resonance"].value == pytest.approx(whole["resonance"].value, rel=spread)
    assert odd_one is None or folded["slew"].block == 7 * odd_one + 7


@pytest.mark.parametrize("minor", [4, 5])
def test_the_areas_of_whole_blocks_are_those_of_their_lines(tmp_path, minor):
    blocks = random_blocks(1, 4) + everything()[:: 1 if minor == 5 else 2]
    sequence = read_sequence(write(tmp_path, blocks, minor=minor))
    bounds = sequence.blocks.bounds_ns
    times = np.append(bounds, np.random.default_rng(0).uniform(0, bounds[-1], 300))
    np.testing.assert_allclose(
        moments(sequence, times), _traced_moments(sequence, times), atol=1e-8
    )
