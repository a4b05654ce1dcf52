"""The viewer's curves against pypulseq's, at every zoom."""

import csv
from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import seqdesign as sd
from seqdesign.workbench.viewer.file_view import FileView
from seqdesign.workbench.viewer.maxima import RangeMaxima
from tests.protocols import CARTESIAN, small
from tests.pulseq.handwritten import GE, adc, block, pulse, shaped, text_of, trap, trid, turn, write
from tests.readback import Readback
from tests.scanners.gradient_files import write_asc

pytestmark = [
    pytest.mark.usefixtures("without_plots"),
    pytest.mark.filterwarnings("ignore::UserWarning"),
]
HERTZ = 42.576e6
PRISMA = sd.load_profile("siemens_prisma")
COLUMNS = 50


def extremes_between(x, y, start, stop):
    """Of the curve that straight lines make of these points."""
    values = np.r_[np.interp([start, stop], x, y), y[(x > start) & (x < stop)]]
    return values.min(), values.max()


def assert_shows(trace, truth, shown, slack, tolerance):
    """Each column has the true curve's extremes, and none that lie over `slack` s beside it."""
    edges = np.linspace(shown["start"], shown["stop"], COLUMNS + 1)
    width = edges[1] - edges[0]
    for start, stop in pairwise(edges):
        drawn = extremes_between(trace["x"], trace["y"], start - 1e-9, stop + 1e-9)
        own = extremes_between(*truth, start + 1e-9, stop - 1e-9)
        near = extremes_between(*truth, start - width - slack, stop + width + slack)
        assert near[0] - tolerance <= drawn[0] <= own[0] + tolerance
        assert own[1] - tolerance <= drawn[1] <= near[1] + tolerance


@pytest.fixture(scope="module")
def series(tmp_path_factory):
    """Four minutes in which one period of 1.3 s repeats, between two blips of 20 µs."""
    period = [
        block(1200, rf=pulse(), z=trap(5)),
        block(700_000, x=trap(20, delay=1000), y=trap(-7, flat=5000), adc=adc()),
        block(598_800, x=trap(-12, flat=30_000), ext=[("LABELINC", "1 REP")]),
    ]
    blip = block(1_230, x=trap(1.5, rise=10, flat=0), y=trap(1.9, rise=10, flat=0))
    last = [block(9_000, z=trap(-30)), blip]
    head, rest = text_of([blip, *period, *last], signed=False).split("[BLOCKS]\n")
    table, tail = rest.split("\n\n", 1)
    rows = [row.split(" ", 1)[1] for row in table.splitlines()]
    played = enumerate([rows[0], *rows[1:4] * 180, *rows[4:]], 1)
    path = tmp_path_factory.mktemp("series") / "series.seq"
    lines = [f"{head}[BLOCKS]", *(f"{n} {row}" for n, row in played), "", tail]
    path.write_text("\n".join(lines) + "\n")  # Without a last empty line, pypulseq never returns.
    view = FileView(path, PRISMA)
    assert view._inspection.folded.sequence.duration < 30
    return view, Readback(path, PRISMA)


@settings(max_examples=40)
@given(st.floats(0, 1), st.floats(-5, 2.4))
def test_no_zoom_loses_a_peak_or_invents_one(series, place, exponent):
    view, read = series
    start = place * view.description()["duration"] if exponent > -2 else 1.3 * int(180 * place)
    shown = view.window(start, start + 10**exponent + 0.003 * place, COLUMNS)
    for axis, (times, hertz) in zip("xyz", read.corners, strict=True):
        gradient = 1e3 * hertz / HERTZ
        assert_shows(shown["traces"][f"gradient.{axis}"], (times, gradient), shown, 1e-3, 1e-4)
        slew = np.repeat(np.diff(gradient) / np.diff(times) / 1e3, 2)
        steps = np.r_[times[0], np.repeat(times, 2)[1:-1], times[-1]], np.r_[0, slew, 0]
        assert_shows(shown["traces"][f"slew.{axis}"], steps, shown, 1e-3, 1e-2)


def test_a_repeat_that_was_left_out_shows_the_pns_of_its_own_trace(series):
    view, _ = series
    wide = view.window(150, 153, COLUMNS)
    parts = [view.window(150 + half, 151.5 + half, 2000)["traces"]["pns"] for half in (0, 1.5)]
    truth = [np.concatenate([part[key] for part in parts]) for key in "xy"]
    drawn, edges = wide["traces"]["pns"]["y"][1::2], np.linspace(150, 153, COLUMNS + 1)
    own = [extremes_between(*truth, a, b)[1] for a, b in pairwise(edges)]
    assert max(own) > 20
    assert np.all(drawn >= np.array(own) - 0.5)
    assert np.mean(np.abs(drawn - own) < 0.5) > 0.9


def test_pulses_adcs_and_labels_show_at_every_zoom(series):
    view, _ = series
    for start, stop in ((0, 235), (100, 120), (130, 130.1), (130.0025, 130.0029)):
        traces = view.window(start, stop, COLUMNS)["traces"]
        assert traces["adc"]["y"].max() == 1
        assert np.nanmax(traces["label.REP"]["y"]) == min(int((stop - 0.0026) / 1.3), 179)
        if stop - start > 0.01:
            assert traces["rf"]["y"].max() == pytest.approx(250 / HERTZ * 1e6)
    samples = view.window(130.00263, 130.00265, COLUMNS)["traces"]["adc.samples"]["x"]
    assert samples == pytest.approx(130.00263 + 4e-6 * np.arange(0.5, 5), abs=1e-9)


def test_one_stronger_pulse_among_thousands_is_not_lost(tmp_path):
    blocks = [block(5000, rf=pulse(900 if n == 1234 else 100, samples=10)) for n in range(2000)]
    trace = FileView(write(tmp_path, blocks), None).window(0, 10, COLUMNS)["traces"]["rf"]
    assert trace["y"].max() == pytest.approx(900 / HERTZ * 1e6)
    assert trace["x"][trace["y"].argmax()] == pytest.approx(1234 * 0.005, abs=10 / COLUMNS)


def test_a_window_inside_a_gradient_that_spans_blocks_has_no_false_step(tmp_path):
    flat = block(40, x=shaped([5, 5], first=5, last=5, times=[0, 40]))
    up = block(100, x=shaped([0, 5], last=5, times=[0, 100]))
    down = block(100, x=shaped([5, 0], first=5, times=[0, 100]))
    view = FileView(write(tmp_path, [up, flat, flat, flat, down]), PRISMA)
    shown = view.window(140e-6, 180e-6, COLUMNS)["traces"]
    for name, level in (("slew.x", 0), ("gradient.x", 5), ("gradient.norm", 5)):
        x, y = shown[name]["x"], shown[name]["y"]
        assert y[(x > 139e-6) & (x < 181e-6)] == pytest.approx(level)


def test_the_length_of_the_gradient_passes_through_zero(tmp_path):
    ramp = shaped([0, 4, -4, 0], times=[0, 100, 300, 400])
    view = FileView(write(tmp_path, [block(400, x=ramp, ext=[turn(30)])]), None)
    shown = view.window(0, 400e-6, COLUMNS)["traces"]
    assert np.interp(200e-6, *shown["gradient.norm"].values()) == pytest.approx(0, abs=1e-6)
    assert shown["gradient.y"]["y"].max() == pytest.approx(2)


@pytest.mark.parametrize("model", ["ge", "estimate", "safe"])
def test_the_pns_curve_peaks_where_and_as_the_check_says(tmp_path, model):
    def shot(amplitude):
        lobes = [block(1000, x=trap(sign * amplitude)) for sign in (1, -1, 1)]
        return [block(20_000, ext=[trid(1)]), *lobes]

    blocks = [*shot(10) * 150, *shot(20), *shot(10) * 5]
    path = write(tmp_path, blocks, **({"rasters": GE} if model == "ge" else {}))
    overrides = {"asc": str(write_asc(tmp_path))} if model == "safe" else {}
    profile = sd.load_profile("ge_mr750" if model == "ge" else PRISMA, overrides=overrides)
    view, check = FileView(path, profile), sd.validate(path, profile)["pns"]
    for reach, precision in ((10, 0.1), (0.5, 0.02), (2e-5, 2e-6)):
        trace = view.window(check.time_s - reach, check.time_s + reach, COLUMNS)["traces"]["pns"]
        assert trace["y"].max() == pytest.approx(100 * check.value, rel=1e-5)
        assert trace["x"][trace["y"].argmax()] == pytest.approx(check.time_s, abs=precision)


@pytest.mark.parametrize("contrast", [{}, {"kind": "tse", "echo_train": 4}], ids=["gre", "tse"])
def test_the_cursor_is_where_pypulseq_puts_k(tmp_path, contrast):
    path = sd.design(small(contrast=contrast, trajectory=CARTESIAN), tmp_path, preview=False).path
    view, (k, times, _, _) = FileView(path, PRISMA), Readback(path, PRISMA).kspace
    for sample in np.random.default_rng(0).choice(len(times), 12):
        cursor = view.cursor(times[sample])
        assert cursor["k"] == pytest.approx(k[sample], abs=0.05)
        assert cursor["excitation"][0] < times[sample] < cursor["excitation"][1]
    drawn = np.array(view.kspace["k"]).T
    is_point = np.isfinite(drawn[:, 0])
    assert view.kspace["shown"] == view.kspace["distinct"] == 32
    for axis in range(2):
        expected = np.interp(view.kspace["times"][is_point], times, k[:, axis])
        assert drawn[is_point, axis] == pytest.approx(expected, abs=0.05)


def test_the_spectrum_peaks_at_a_tones_frequency_and_amplitude(tmp_path):
    tone = 6 * np.sin(2 * np.pi * 590 * 1e-5 * np.arange(0.5, 20_000))
    spectrum = FileView(write(tmp_path, [block(200_000, y=shaped(tone))]), PRISMA).spectrum
    on_y = spectrum["amplitudes"][1]
    assert (spectrum["frequencies"][on_y.argmax()], on_y.max()) == pytest.approx((590, 6), rel=0.01)
    assert spectrum["bands"][0] == {"low": 540, "high": 640, "axes": ["x", "y", "z"]}


@pytest.mark.parametrize(
    "blocks",
    [[block(0)], [block(1000)], [block(1000, adc=adc(samples=1))], [block(1200, rf=pulse(0))]],
)
@pytest.mark.parametrize("profile", [None, PRISMA], ids=["unchecked", "checked"])
def test_a_file_with_next_to_nothing_in_it_opens(tmp_path, blocks, profile):
    view = FileView(write(tmp_path, blocks), profile)
    assert (view.description()["verdict"] is None) == (profile is None)
    assert view.cursor(5.0)["k"] == [0, 0, 0]
    assert view.kspace["shown"] == sum("adc" in each for each in blocks)
    assert view.spectrum["highest"] == 0


def test_what_a_file_does_not_state_is_not_shown_as_its_word(tmp_path):
    path = write(tmp_path, [block(1200, rf=pulse())])
    assert "inferred" not in dict(FileView(path, None).cursor(0)["rows"])["RF"]
    path.write_text(path.read_text().replace(" e\n", " u\n"))
    view = FileView(path, None)
    assert dict(view.cursor(0)["rows"])["RF"].startswith("excitation (inferred")
    assert dict(view.description()["rows"])["Shown for"].startswith("1H, 42.57")


def test_every_public_file_shows_the_peaks_of_its_index(public_data):
    compared = 0
    with (public_data / "seq" / "index.csv").open() as index:
        rows = [row for row in csv.DictReader(index) if row["readers_agree"] == "yes"]
    for row in rows:
        view = FileView(public_data / "seq" / row["file"], None)
        described = view.description()
        for name, column in (
            ("gradient", "peak_g_axis_mT_per_m"),
            ("slew", "peak_slew_axis_T_per_m_per_s"),
        ):
            shown = np.abs([described["ranges"][f"{name}.{axis}"] for axis in "xyz"]).max()
            assert shown == pytest.approx(float(row[column]), rel=1e-3, abs=1e-6), row["file"]
        assert np.isfinite(view.cursor(described["first_readout"])["k"]).all()
        assert view.kspace["shown"] <= view.kspace["distinct"]
        compared += 1
    assert compared > 20


@given(st.integers(0, 200), st.integers(0, 1000))
def test_range_maxima_are_those_of_slices(rows, seed):
    random = np.random.default_rng(seed)
    values = random.normal(size=(rows, 2)).astype(np.float32)
    first, stop = random.integers(0, rows + 3, (2, 20))
    expected = [values[a:b].max(axis=0, initial=-np.inf) for a, b in zip(first, stop, strict=True)]
    assert np.array_equal(RangeMaxima(values).over(first, stop), expected)
