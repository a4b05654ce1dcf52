"""The 44 public files, against their index and against pypulseq."""

import csv
import re

import numpy as np
import pypulseq
import pytest
from pypulseq.utils.safe_pns_prediction import safe_example_hw

from seqdesign.common.errors import InputError
from seqdesign.validation.run import validate
from tests.scanners.gradient_files import write_asc

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
HERTZ = 42.576e6

# Peak gradient and slew on an axis where the index's two readers differ or only one reads the
# file. Each is worked out from the file's own numbers: amplitude × change of shape / time.
WORKED_OUT = {
    "koma__grad_time_shaped_v141": (
        1e3 * 1257918.64 / HERTZ,
        1257918.64 * 0.347296 / 10e-6 / HERTZ,
    ),
    "koma__grad_time_shaped_v151": (
        1e3 * 1257918.64 / HERTZ,
        1257918.64 * 0.347296 / 10e-6 / HERTZ,
    ),
    "koma__grad_uniform_v151": (0.984808, 42576 * 0.342020 / 10e-6 / HERTZ),
    "koma__spiral_jemris_v121": (1e3 * 2e6 / HERTZ, 2e6 / 5e-6 / HERTZ),
}
# In these, the steepest slope is from zero to an outer sample, in half a raster time.
AT_AN_EDGE = [
    "koma__spiral_v141",
    "pulsegeq__2DFLASH_crlf",
    "pulseqrs__haste_pypulseq131post1",
    "dsv2pulseq__MiniFLASH",
    "seqeyes__spiral",
]


def peaks(path):
    result = validate(path, "generic_40_150").to_json()
    tables = (result["peak_gradient_mT_per_m"], result["peak_slew_T_per_m_per_s"])
    return [max(table[axis] for axis in "xyz") for table in tables], [t["norm"] for t in tables]


def read_with_pypulseq(path):
    sequence = pypulseq.Sequence()
    sequence.read(str(path), remove_duplicates=False)
    return sequence


def test_every_file_gets_a_verdict_and_matches_the_index(public_data):
    with (public_data / "seq" / "index.csv").open() as file:
        rows = list(csv.DictReader(file))
    assert len(rows) == 44
    for row in rows:
        path = public_data / "seq" / row["file"]
        if row["format_version"] == "none":
            with pytest.raises(InputError, match=r"no \[VERSION\]"):
                validate(path, "siemens_prisma")
            continue
        validation = validate(path, "ge_mr750" if "GE style" in row["notes"] else "siemens_prisma")
        sequence = validation.sequence
        assert re.search("(PASS|FAIL) on", validation.verdict)
        assert len(sequence.blocks) == int(row["blocks"])
        assert sequence.duration == pytest.approx(float(row["duration_s"]), rel=1e-6), path.name
        assert sequence.adc_samples == int(row["adc_samples"] or sequence.adc_samples)
        states = {
            "none": "absent",
            "mismatch": "mismatch",
            "valid only after CRLF to LF": "converted",
        }
        assert sequence.signature.state == states.get(row["md5_signature"], "valid")
        if row["readers_agree"] == "yes" or "ROTATIONS" in row["extensions"]:
            (gradient, slew), (length, slew_length) = peaks(path)
            columns = ("g_axis_mT_per_m", "g_norm_mT_per_m", "slew_axis_T_per_m_per_s")
            expected = [float(row[f"peak_{column}"]) for column in columns]
            assert [gradient, length, slew] == pytest.approx(expected, rel=2e-3), path.name
            # The index has this from pypulseqpp alone, which reads low: see the next test.
            assert slew_length >= 0.998 * float(row["peak_slew_norm_T_per_m_per_s"])


@pytest.mark.parametrize(
    "name",
    [
        "pypulseq__simple_mprage150",
        "pypulseq__write_epi_se_rs",
        "seqeyes__fast_radial",
        "seqeyes__semilaser",
        "tutorials__press_offcenter",
    ],
)
def test_slew_is_that_of_pypulseqs_waveforms(public_data, name):
    path = public_data / "seq" / f"{name}.seq"
    waveforms = read_with_pypulseq(path).waveforms()
    times = np.unique(np.concatenate([axis[0] for axis in waveforms]).round(9))
    gradient = np.array([np.interp(times, *axis, left=0, right=0) for axis in waveforms])
    slew = np.diff(gradient) / np.diff(times) / HERTZ
    (_, on_axis), (_, length) = peaks(path)
    expected = (np.abs(slew).max(), np.linalg.norm(slew, axis=0).max())
    assert (on_axis, length) == pytest.approx(expected, rel=1e-5)


@pytest.mark.parametrize("name", WORKED_OUT)
def test_values_worked_out_from_the_file(public_data, name):
    assert peaks(public_data / "seq" / f"{name}.seq")[0] == pytest.approx(
        WORKED_OUT[name], rel=1e-5
    )


@pytest.mark.parametrize("name", AT_AN_EDGE)
def test_slew_at_an_edge_takes_half_a_raster_time(public_data, name):
    path = public_data / "seq" / f"{name}.seq"
    validation = validate(path, "siemens_skyra")
    culprit = read_with_pypulseq(path).get_block(validation["slew"].block)
    events = [getattr(culprit, f"g{axis}") for axis in "xyz"]
    outer = np.abs([each.waveform[[0, -1]] for each in events if each and each.type == "grad"])
    assert np.isclose(outer / 5e-6 / HERTZ, validation["slew"].value, rtol=1e-5).any()


def test_one_spiral_in_three_formats(public_data):
    old, middle, oversampled = (
        peaks(public_data / "seq" / f"koma__spiral_{name}.seq")[0]
        for name in ("v131", "v141", "oversampled_v151")
    )
    assert old == pytest.approx(middle, rel=1e-4)
    # From pypulseq with remove_duplicates=False.
    assert oversampled == pytest.approx([19.99, 118.8], rel=5e-4)


@pytest.mark.parametrize(
    "name", ["pypulseq__write_epi_se_rs", "pypulseq__simple_mprage150", "koma__spiral_v141"]
)
def test_safe_matches_pypulseq_on_whole_sequences(public_data, tmp_path, name):
    path = public_data / "seq" / f"{name}.seq"
    _, levels, _, times = read_with_pypulseq(path).calculate_pns(safe_example_hw(), do_plots=False)
    found = validate(path, "siemens_skyra", asc=write_asc(tmp_path))["pns"]
    assert found.value == pytest.approx(levels.max(), rel=1e-5)
    assert levels[np.abs(times - found.time_s) < 25e-6].max() == pytest.approx(
        levels.max(), rel=1e-5
    )
