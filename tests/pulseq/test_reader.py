import json
import re

import numpy as np
import pytest

from seqdesign.common.errors import InputError
from seqdesign.formats.pulseq.kspace import acquisitions
from seqdesign.formats.pulseq.reader import read_sequence
from seqdesign.scanners.profile import load_profile
from seqdesign.validation.run import validate
from tests.pulseq.handwritten import block, everything, text_of, trap, trid

TEXT = text_of(everything(), Name="déjà")
UNSIGNED = text_of(everything(), signed=False)


def read(folder, content):
    path = folder / "test.seq"
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return read_sequence(path)


@pytest.mark.parametrize(
    ("data", "signature"),
    [
        (TEXT.rstrip().encode(), "valid"),
        (TEXT.replace("\n", "\r\n").encode(), "converted"),
        (TEXT.replace("\n", "\r").encode(), "converted"),
        (TEXT.encode("utf-8-sig"), "converted"),
        (TEXT.encode("utf-16"), "converted"),
        (TEXT.encode("cp1252"), "converted"),
        (TEXT.replace(" ", " \t").replace("\n", " \n ").encode(), "mismatch"),
        (TEXT.replace("[TRAP]", "[TRAP] # shape_id [RF]\n# [ADC]").encode(), "mismatch"),
        (TEXT.split("[SIGNATURE]")[0].rstrip().encode(), "absent"),
    ],
    ids=range(9),
)
def test_spellings_of_one_file_read_alike(tmp_path, data, signature):
    clean, other = read(tmp_path, TEXT), read(tmp_path, data)
    assert (other.signature.state, other.definitions) == (signature, clean.definitions)
    assert other.duration == clean.duration == pytest.approx(2960e-6)
    np.testing.assert_array_equal(next(acquisitions(other)).k, next(acquisitions(clean)).k)


@pytest.mark.parametrize(
    ("stored", "samples"),
    [
        ("1 0 0 97", [1] * 100),
        (".5 .5 2 -1 0 0 1", [0.5, 1, 1.5, 2, 1, 1, 1, 1]),
        (".5 .5 1 -1", [0.5, 0.5, 1, -1]),  # as many values as samples: not coded
    ],
)
def test_coded_shapes(tmp_path, stored, samples):
    def last_shape(count):
        values = stored.replace(" ", "\n")
        shapes = read(tmp_path, f"{UNSIGNED}shape_id 90\nnum_samples {count}\n{values}").shapes
        return shapes[len(shapes.ids)].tolist()

    assert last_shape(len(samples)) == samples
    with pytest.raises(InputError, match="shape 90"):
        last_shape(len(samples) + 1)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("minor 5", "minor 6", "format 1.6 cannot be read"),
        ("minor 5", "minor 4", "a row of RF needs 8 values"),
        ("AdcRasterTime 1e-07", "", "lacks AdcRasterTime"),
        ("GradientRasterTime 1e-05", "GradientRasterTime 0", "GradientRasterTime should be"),
        ("[TRAP]", "[TRAPS]", "not a section"),
        ("[ADC]", "[TRAP]", "appears twice"),
        ("1 212880 200", "1 nan 200", "amplitude in TRAP should be a finite number, not 'nan'"),
        ("1 212880 200", "1 1e999 200", "finite number"),
        ("1 212880 200", "1 212880 -200", "rise in TRAP should be 0 or more"),
        ("5 425760 200", "1 425760 200", "id 1 appears twice"),
        ("5 425760 200", "2 425760 200", "one that TRAP does not use"),
        ("5 50 0 0 0 0 0", "5 50 0 77 0 0 0", "gradient 77 is missing"),
        ("5 50 0 0 0 0 0", "5 -50 0 0 0 0 0", "whole number"),
        ("5 50 0 0 0 0 0", "5 9999999999999 0 0 0 0 0", "limit of 1,000,000 s"),
        ("1 100 4000", "1 1000000000000 4000", "samples in ADC"),
        ("1 100 4000", "1 100 0", "dwell in ADC"),
        ("shape_id 6\n", "shape_id 60\n", "shape 6 is missing"),
        ("num_samples 6", "num_samples 1000000000000", "1 to 20,000,000"),
        ("num_samples 6", "num_samples 1e12", "1 to 20,000,000"),
        ("\n0.875\n", "\nNaN\n", "a sample should be a finite number, not 'NaN'"),
        ("\n0\n20\n", "\n20\n0\n", "rising times"),
        ("1 1 1 0\n2 2 1 1", "1 1 1 2\n2 2 1 1", "is a cycle"),
        ("1 1 1 0\n2 2 1 1", "1 1 1 1\n2 2 1 1", "is a cycle"),
        ("1 1 1 0\n2 2 1 1", "1 1 9 0\n2 2 1 1", "TRIGGERS 9 is missing"),
        ("1 0.965925826", "1 0.5", "quaternion of length 1"),
        ("1 2 1 0 1 1.57", "1 3 1 0 1 1.57", "RF_SHIMS"),
    ],
)
def test_a_fault_is_refused_with_its_cause(tmp_path, old, new, message):
    assert UNSIGNED.count(old) == 1
    with pytest.raises(InputError, match=rf"test.seq, line \d+: .*{message}"):
        read(tmp_path, UNSIGNED.replace(old, new))


@pytest.mark.parametrize("old", ["212880", "0.875", "1.57"])
def test_the_line_named_is_the_line_at_fault(tmp_path, old):
    line = UNSIGNED[: UNSIGNED.index(old)].count("\n") + 1
    with pytest.raises(InputError, match=f"line {line}:"):
        read(tmp_path, UNSIGNED.replace(old, "nan").replace("\n", "\r\n"))


@pytest.mark.parametrize(
    "data",
    [
        b"",
        b" \n",
        b"\xef\xbb\xbf",
        b"\x01pulseq\x02",
        b"hello",
        np.random.default_rng(0).bytes(999),
    ],
    ids=range(6),
)
def test_other_kinds_of_file_are_refused(tmp_path, data):
    with pytest.raises(InputError, match=r"line \d+"):
        read(tmp_path, data)


def test_many_large_shapes_are_refused_before_any_is_expanded(tmp_path):
    shapes = "".join(
        f"shape_id {n}\nnum_samples 20000000\n0\n0\n19999998\n" for n in range(99, 999)
    )
    with pytest.raises(InputError, match="250,000,000 samples"):
        read(tmp_path, UNSIGNED + shapes)


def test_a_file_cut_anywhere_is_refused_or_has_lost_its_signature(tmp_path):
    data = TEXT.encode()
    last_sample = data.rindex(b"0.1\n")
    header = data.index(b"[SIGNATURE]")  # With nothing after it, that stands for no signature.
    for size in range(len(data) - 1):
        if last_sample < size <= header or size - header in (11, 12):
            assert read(tmp_path, data[:size]).signature.state == "absent"
        else:
            with pytest.raises(InputError, match=r"line \d+"):
                read(tmp_path, data[:size])


WORDS = [
    "0",
    "1",
    "-1",
    "2",
    "7",
    "0.5",
    "nan",
    "1e13",
    "-1e13",
    "1e-300",
    "1e9",
    "99999",
    "",
    "x",
    "é",
    "#",
    "[",
    "\n",
]


def mutated(text, random):
    parts = re.split(r"(\s+)", text)
    lines = text.split("\n")
    kind, first, second = random.integers(6), *random.integers(len(lines), size=2)
    if kind == 0:
        del lines[first]
    elif kind == 1:
        lines.insert(first, lines[second])
    else:
        parts[2 * random.integers(len(parts) // 2)] = random.choice(WORDS)
        return "".join(parts)
    return "\n".join(lines)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    ("scanner", "minor"), [("siemens_prisma", 5), ("ge_mr750", 5), ("ge_mr750", 4)]
)
def test_a_mutated_file_gets_a_verdict_or_a_refusal(tmp_path, scanner, minor):
    segment = [block(1000, x=trap(3), ext=[trid(1)]), *everything()[:: 1 if minor == 5 else 2]]
    text, profile = text_of(2 * segment, minor=minor), load_profile(scanner)
    random, path, verdicts = np.random.default_rng(minor), tmp_path / "test.seq", 0
    for _ in range(300):
        changed = mutated(mutated(text, random) if random.random() < 0.3 else text, random)
        path.write_bytes(changed.encode())
        try:
            validation = validate(path, profile)
        except InputError as error:
            assert re.search(r"line \d+", str(error))
            continue
        verdicts += 1
        json.dumps(validation.to_json(), allow_nan=False)
        if changed.split("[SIGNATURE]")[0] != text.split("[SIGNATURE]")[0]:
            assert validation["signature"].status != "pass"
    assert 40 < verdicts < 260
