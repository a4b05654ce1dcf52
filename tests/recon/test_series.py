"""A series is made in parts, side by side, and pays once for what its images share."""

import os
import shutil
import threading
import time
from collections import Counter
from contextlib import contextmanager
from pathlib import Path

import ismrmrd
import numpy as np
import pytest
from typer.testing import CliRunner

import seqdesign as sd
from seqdesign.cli import app
from seqdesign.common import progress
from seqdesign.common.grid import Grid
from seqdesign.imaging.acquisition.samples import AdcTrace, gather
from seqdesign.imaging.recon import cartesian, measured, parts, unfolding, workers
from seqdesign.imaging.recon.reconstruction import ImageModel, Maps, ScanData
from tests.recon import multiband, plain
from tests.recon.scans import (
    design,
    doubts,
    encoding,
    magnitude_db,
    ring_of_coils,
    scan,
    transform,
    write_ismrmrd,
    write_lines,
)
from tests.recon.test_plain_methods import sharp

pytestmark = pytest.mark.usefixtures("without_plots")
SLICES, REPETITIONS = 3, 12
X, Y = np.indices((32, 32)) / 32 - 0.5
FIELD = 40 * np.exp(-(X**2 + (Y - 0.2) ** 2) / 0.05)


def ring(side, coils=8):
    """An object with edges, seen by coils that differ enough to unfold it."""
    return sharp(side)[0] * ring_of_coils(side, coils)


def accelerated_epi(folder, slices=1, repetitions=1, noise=1e-3, delay=0.0):
    """The keys of its reconstruction. Image n in playing order has the size 1 + n / 100."""
    exam = {"repetitions": repetitions, "calibration_matrix": 24}
    trajectory = {"kind": "epi", "shots": 1, "acceleration": 2}
    path = design(folder, trajectory, {"matrix": 32, "slices": slices}, exam=exam).path
    readouts = scan(path, ring(32), 0.2, field=FIELD, noise=noise, delay=delay)
    write_ismrmrd(
        folder / "a.h5", [each * np.float32(1 + n / 100) for n, each in enumerate(readouts)]
    )
    calibration = scan(folder / "a_calibration.seq", ring(32), 0.2, field=FIELD, noise=noise)
    write_ismrmrd(folder / "c.h5", calibration)
    return {"raw": folder / "a.h5", "seq": path, "calibration": folder / "c.h5"}


@pytest.fixture(scope="module")
def series(tmp_path_factory):
    return accelerated_epi(tmp_path_factory.mktemp("series"), SLICES, REPETITIONS)


def arguments(series, folder):
    line = ["recon", series["raw"], "--seq", series["seq"], "--calibration", series["calibration"]]
    return [*map(str, line), "-o", str(folder)]


def test_each_image_is_right_and_in_its_place(series):
    result = sd.reconstruct(**series)
    truth, images = np.linalg.norm(ring(32), axis=0), np.abs(result.image[:, :, :, 0])
    assert not doubts(result)
    assert (
        min(magnitude_db(truth, each) for each in images.reshape(32, 32, -1).transpose(2, 0, 1))
        > 25
    )
    sizes = np.einsum("xysr,xy->sr", images, truth) / np.sum(truth**2)
    assert np.diff(sizes) == pytest.approx(SLICES / 100, abs=0.008)


def test_how_a_series_is_cut_up_changes_nothing(tmp_path, monkeypatch):
    series = accelerated_epi(tmp_path, 2, REPETITIONS, noise=0.05)  # The noise then sets the ridge.
    whole = sd.reconstruct(**series)
    monkeypatch.setattr(workers, "_PART_VOXELS", 5 * 32**2)
    cut = sd.reconstruct(**series)
    assert np.abs(cut.image - whole.image).max() < 1e-5 * np.abs(whole.image).max()
    assert cut.to_json() == whole.to_json()


def test_a_series_pays_once_for_what_its_images_share(series, monkeypatch):
    calls = Counter()
    for module, name in ((measured, "gather"), (unfolding, "ColumnSense"), (parts, "check_image")):

        def counted(*given, name=name, real=getattr(module, name), **keys):  # noqa: B008
            calls[name] += 1
            return real(*given, **keys)

        monkeypatch.setattr(module, name, counted)
    sd.reconstruct(**series)
    assert calls["check_image"] == SLICES * REPETITIONS
    assert calls["ColumnSense"] == SLICES + 1
    assert calls["gather"] <= 1 + 2 * (SLICES + 2)  # Each calibration has two echoes.


def test_one_spoiled_image_late_in_a_series_is_noted(series, tmp_path):
    shutil.copy(series["raw"], tmp_path / "a.h5")
    with ismrmrd.Dataset(str(tmp_path / "a.h5")) as file:
        record = file.read_acquisition(SLICES * REPETITIONS - 2)
        record.data[:] = np.roll(record.data, 1, axis=0)
        file.write_acquisition(record, SLICES * REPETITIONS - 2)
    notes = sd.reconstruct(**series | {"raw": tmp_path / "a.h5"}).notes
    assert any("of the data unexplained" in note for note in notes)


def test_progress_counts_every_image(series):
    counts = Counter()

    @contextmanager
    def display(description, total):
        counts[description, "total"] = total
        yield lambda units: counts.update({description: units})

    with progress.shown_on(display):
        sd.reconstruct(**series)
    assert counts["Images"] == counts["Images", "total"] == SLICES * REPETITIONS


def test_an_interrupted_series_stops_and_leaves_nothing(series, tmp_path, monkeypatch):
    real, count, before = parts.check_image, iter(range(10_000)), threading.active_count()

    def interrupted(*given):
        if (number := next(count)) == 4:
            raise KeyboardInterrupt
        time.sleep(0.3 * (number > 4))  # The main thread needs a moment to stop the others.
        return real(*given)

    monkeypatch.setattr(parts, "check_image", interrupted)
    assert CliRunner().invoke(app, arguments(series, tmp_path / "out")).exit_code == 130
    assert not list(tmp_path.iterdir())
    assert next(count) <= REPETITIONS
    assert threading.active_count() <= before


@pytest.fixture
def cluster():
    from distributed import LocalCluster

    keys = {"dashboard_address": "127.0.0.1:0", "dashboard": False}
    with LocalCluster(
        n_workers=2,
        threads_per_worker=1,
        host="127.0.0.1",
        dashboard_address=None,
        scheduler_kwargs=keys,
    ) as started:
        yield started


def test_two_workers_give_the_local_images_also_if_one_dies(series, cluster, monkeypatch):
    monkeypatch.setattr(workers, "_PART_VOXELS", 2 * 32**2)
    local, address = sd.reconstruct(**series), cluster.scheduler_address
    done, killed = [0], []

    def advance(units):
        done[0] += units
        busy = [each for each in [*cluster.scheduler.workers.values()] if each.processing]
        if done[0] >= SLICES * REPETITIONS // 3 and busy and not killed:
            killed.append(busy[0].address)
            os.kill(busy[0].pid, 9)

    @contextmanager
    def dying(description, total):
        yield advance if description == "Images" else lambda units: None

    for display in (None, dying):
        with progress.shown_on(display):
            remote = sd.reconstruct(**series, scheduler=address)
        assert np.abs(remote.image - local.image).max() < 1e-5 * np.abs(local.image).max()
        np.testing.assert_allclose(remote.coil_maps, local.coil_maps, atol=1e-5)
        np.testing.assert_allclose(remote.field_map_hz, local.field_map_hz, atol=1e-3)
        assert remote.to_json() == local.to_json()
    assert cluster.scheduler.n_tasks > 2 * SLICES * REPETITIONS // 3
    assert len(killed) == 1
    assert killed[0] not in cluster.scheduler.workers


def test_workers_separate_multiband_slices_as_this_machine_does(cluster, tmp_path):
    scans = multiband.Scans(tmp_path)
    local, earlier_tasks = scans.recon("epi"), cluster.scheduler.n_tasks
    remote = scans.recon("epi", scheduler=cluster.scheduler_address)
    assert cluster.scheduler.n_tasks > earlier_tasks
    assert np.abs(remote.image - local.image).max() < 1e-5 * np.abs(local.image).max()
    assert remote.to_json() == local.to_json()


@pytest.mark.parametrize("fault", ["does not exist", "holds other data"])
def test_a_worker_that_lacks_the_file_says_so(series, cluster, tmp_path, monkeypatch, fault):
    raw, real = shutil.copy(series["raw"], tmp_path / "a.h5"), workers._digest

    def then_changed(scan):
        digest = real(scan)
        Path(raw).unlink()
        if fault == "holds other data":
            shutil.copy(accelerated_epi(tmp_path / "b", SLICES, REPETITIONS, noise=0)["raw"], raw)
        return digest

    monkeypatch.setattr(workers, "_digest", then_changed)
    with pytest.raises(sd.InputError, match=f"on a worker, .*{fault}.* same paths"):
        sd.reconstruct(**series | {"raw": raw}, scheduler=cluster.scheduler_address)


@pytest.mark.parametrize("delay_us", [0, 2, -5])
def test_the_coil_maps_give_an_accelerated_epis_delay(tmp_path, delay_us):
    keys = accelerated_epi(tmp_path, delay=1e-6 * delay_us)
    result = sd.reconstruct(**keys)
    assert result.gradient_delay_us[0] == pytest.approx(delay_us, abs=0.15)
    assert magnitude_db(np.linalg.norm(ring(32), axis=0), result.image) > 25
    assert "needs navigators or coil maps" in str(
        sd.reconstruct(keys["raw"], keys["seq"]).estimates
    )


def test_a_delay_that_the_coil_maps_do_not_show_is_not_called_zero(tmp_path):
    keys = accelerated_epi(tmp_path)
    readouts = scan(keys["seq"], ring(32), 0.2, noise=100.0)
    write_ismrmrd(keys["raw"], readouts)
    source = sd.reconstruct(**keys).estimates["gradient_delay_source"]
    assert source.startswith("not estimated: the coil maps do not show it")


def test_the_direct_solution_is_no_worse_than_iterating(tmp_path):
    keys, truth = accelerated_epi(tmp_path, noise=0), np.linalg.norm(ring(32), axis=0)
    direct, iterated = (sd.reconstruct(**keys, iterations=count) for count in (None, 100))
    assert magnitude_db(truth, direct.image) > magnitude_db(truth, iterated.image) - 0.1
    assert direct.estimates["iterations"] <= 4


@pytest.mark.parametrize("read_axis", [0, 1])
@pytest.mark.parametrize("noise", [0, 0.3])
def test_the_direct_solution_on_either_axis_keeps_the_objects_size(read_axis, noise):
    grid, images = Grid((0.2, 0.2), (32, 32)), ring(32)
    truth = np.linalg.norm(images, axis=0)
    coils, traces, values = np.divide(images, truth + 1e-9).astype(np.complex64), [], []
    for number, line in enumerate(range(-16, 16, 2)):
        k = np.column_stack([np.arange(-16, 16, 0.5), np.full(64, line)]) / 0.2
        k, times = k[:, :: 1 - 2 * read_axis], 5e-4 * number + 1e-6 * np.arange(64)
        traces.append(AdcTrace(k, times, 1e-6))
        values.append(transform(images * np.exp(-2j * np.pi * FIELD * 5e-4 * (number - 8)), k, 0.2))
    samples = gather(traces, grid, 0.1)
    # The noise is only stated, so that the ridge is seen alone.
    data = ScanData(samples, samples.collect(values) / 32, noise * 1e-3)
    model = ImageModel(samples, grid, Maps(coils, FIELD))
    assert unfolding.can_unfold(model)
    image = np.abs(unfolding.Unfolding(model, data).solve(data)[0].image)
    assert magnitude_db(truth, image) > (25 if noise else 40)
    assert np.sum(image * truth) / np.sum(truth**2) == pytest.approx(1, abs=0.02)


def test_frames_with_other_lines_are_not_taken_for_the_first(tmp_path):
    kspace = plain.to_kspace(ring(32)).astype(np.complex64)
    records = [(frame, line) for frame in range(4) for line in range(32)[:: (-1) ** frame]]

    def label(index, record):
        record.idx.repetition, record.idx.kspace_encode_step_1 = records[index]
        record.center_sample = 16

    readouts = [np.ascontiguousarray(kspace[..., line]) for _, line in records]
    header = encoding((32, 32, 1), (200, 200, 3), "cartesian")
    images = sd.reconstruct(write_ismrmrd(tmp_path / "a.h5", readouts, header, label)).image
    assert np.abs(images - images[..., :1]).max() < 1e-4 * np.abs(images).max()


@pytest.mark.parametrize("shape", [(64, 64), (32, 64, 8)])
def test_only_the_filled_lines_lose_their_noise(tmp_path, shape, monkeypatch):
    real, changes = cartesian.calm_filled_lines, []

    def watched(images, *others):
        before = images.copy()
        real(images, *others)
        changes.append(np.fft.fftshift(np.fft.fft(images - before, axis=2), 2).swapaxes(0, 2))

    monkeypatch.setattr(cartesian, "calm_filled_lines", watched)
    clean = ring(64)[:, :: 64 // shape[0]]
    clean = clean[..., None] * np.linspace(1, 1.5, 8) if len(shape) == 3 else clean
    axes, taken = tuple(range(1, clean.ndim)), np.zeros(shape[1:], bool)
    noise = np.random.default_rng(0).standard_normal((*clean.shape, 2)).view(complex)[..., 0]
    kspace = np.fft.fftshift(
        np.fft.fftn(np.fft.ifftshift(clean + noise / 20, axes), axes=axes), axes
    )
    taken[plain.every(2, 64)] = True
    path, truth = write_lines(tmp_path / "a.h5", kspace, taken), np.linalg.norm(clean, axis=0)
    default, grappa = sd.reconstruct(path), sd.reconstruct(path, method="grappa")
    assert (default.plain is None, grappa.plain is None) == (False, True)
    errors = [plain.off(truth, each.image.reshape(shape)) for each in (default, grappa)]
    assert errors[0] < 0.95 * errors[1]
    (change,) = np.abs(changes)
    assert change[plain.every(2, 64)].max() < 1e-3 * change.max()
