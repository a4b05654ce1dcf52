import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from seqdesign.formats.pulseq.tokens import scan


def scanned(text):
    return scan(np.frombuffer(text.encode(), np.uint8), 0, len(text))


@given(st.floats(-1e13, 1e13), st.sampled_from(["{:g}", "{:.9g}", "{!r}", "{:+.3E}", "{:.30f}"]))
def test_numbers_read_as_python_reads_them(value, form):
    text = form.format(value)
    assert scanned(text)[0].tolist() == pytest.approx([float(text)], rel=5e-16, abs=1e-280)


@pytest.mark.parametrize(
    "word", ["nan", "inf", "-", ".", "1e", "1e+", "1,5", "1.2.3", "0x10", "2-3"]
)
def test_anything_else_is_nan(word):
    assert np.isnan(scanned(f"{word} 1")[0]).tolist() == [True, False]


def test_comments_and_line_starts():
    values, positions, begins = scanned("1\t2# 3\n\n  .5 # x\n# 7")
    assert (values.tolist(), positions.tolist()) == ([1, 2, 0.5], [0, 2, 10])
    assert begins.tolist() == [True, False, True]
