"""Raw data as a scanner would give them, made without seqdesign."""

import finufft
import ismrmrd
import numpy as np
import pypulseq as pp
from twixtools import mdh_def

from tests.compatibility.releases import read_arrays

GIRF_DELAYS_US = (2, 3, 5)
TRIANGLES_PER_SLICE = 20


def read_kspace(path):
    """kspace.npz with a row for every readout, as the manual expands the compact form."""
    arrays = read_arrays(path)
    for name in [name for name in arrays if name.startswith("distinct_")]:
        arrays[name.removeprefix("distinct_")] = arrays[name][arrays["index"]]
    return arrays


def phantom(matrix):
    """A smooth blob off centre, as [x, y(, z)], and its voxels' places in fields of view."""
    places = np.stack(
        np.meshgrid(*[(np.arange(n) - n // 2) / n for n in matrix], indexing="ij"), -1
    )
    centre = np.array([0.1, -0.06, 0.04])[: len(matrix)]
    return np.exp(-np.sum((places - centre) ** 2, axis=-1) / 0.2**2), places


def brightness(slice_, echo, repetition):
    """Tells the images of a scan apart."""
    return (1 + 0.5 * slice_) * 0.8**echo * (1 + 0.2 * repetition)


def acquire(kspace, coils=1, off_resonance_hz=0):
    """(readouts, coils, samples) of the phantom: the sum over its voxels of exp(−2πi k·r)."""
    image, places = phantom(kspace["matrix"])
    angles = 2 * np.pi * np.arange(coils) / coils
    maps = np.exp((1 + 1j) * (coils > 1) * places[..., :2] @ [np.cos(angles), np.sin(angles)])
    seen = np.moveaxis(image[..., None] * maps / np.linalg.norm(maps, axis=-1)[..., None], -1, 0)
    k = kspace.get("k_predicted", kspace["k"])
    radians = 2 * np.pi * k[..., : image.ndim] * kspace["fov"] / kspace["matrix"]
    transform = finufft.nufft2d2 if image.ndim == 2 else finufft.nufft3d2
    data = transform(*radians.reshape(-1, image.ndim).T.copy(), seen.copy(), eps=1e-9, nthreads=1)
    data = data.reshape(coils, *radians.shape[:2]).swapaxes(0, 1)
    data *= np.exp(-2j * np.pi * off_resonance_hz * kspace["times"])[:, None]
    scale = brightness(kspace["slice"], kspace["echo"], kspace["repetition"]) * ~kspace["noise"]
    noise = np.random.default_rng(0).normal(0, 1e-3, (*data.shape, 2)) @ [1, 1j]
    return (data * scale[:, None, None] + noise).astype(np.complex64)


def acquire_thin_slices(path):
    """A file of `girf measure`, with gradients that are late by GIRF_DELAYS_US.

    The delays jitter, which ends the trusted band early. There is no other noise and no decay, so
    that the data compress well.
    """
    sequence = pp.Sequence()
    sequence.read(str(path))
    blocks = [sequence.get_block(n) for n, events in sequence.block_events.items() if events[5]]
    random, data = np.random.default_rng(0), []
    for row, block in enumerate(blocks):
        axis, side = divmod(row // TRIANGLES_PER_SLICE % 6, 2)
        adc, triangle = block.adc, getattr(block, f"g{'xyz'[axis]}")
        delay = 1e-6 * (GIRF_DELAYS_US[axis] + random.normal(0, 0.5))
        times = adc.delay + (np.arange(adc.num_samples) + 0.5) * adc.dwell - delay
        corners = np.cumsum(
            [triangle.delay, triangle.rise_time, triangle.flat_time, triangle.fall_time]
        )
        clock = np.linspace(corners[0], corners[-1], 2001)
        area = np.cumsum(np.interp(clock, corners, [0, 1, 1, 0]))
        k = np.interp(times, clock, triangle.area * area / area[-1])
        data.append([np.exp(-2j * np.pi * k * (0.025 - 0.05 * side))])
    return np.array(data, np.complex64)


def write_twix(path, data):
    """In the layout of VB: a header, then a record for each channel of each readout."""
    record = np.zeros(1, mdh_def.VB17_header)
    record["UsedChannels"], record["SamplesInScan"] = data.shape[1:]
    with path.open("wb") as file:
        file.write(np.array([10_240, 1], "<u4").tobytes().ljust(10_240, b"\0"))
        for channel in data.reshape(-1, data.shape[2]):
            file.write(record.tobytes() + channel.astype("<c8").tobytes())
        record["EvalInfoMask"] = 1 << mdh_def.mask_id.index("ACQEND")
        file.write(record.tobytes())


def write_ismrmrd(path, data, kspace):
    """With its own trajectory, for a 2D scan of one image."""
    (x, y), (fov_x, fov_y) = kspace["matrix"], 1e3 * kspace["fov"]
    space = (
        f"<matrixSize><x>{x}</x><y>{y}</y><z>1</z></matrixSize>"
        f"<fieldOfView_mm><x>{fov_x}</x><y>{fov_y}</y><z>3</z></fieldOfView_mm>"
    )
    with ismrmrd.Dataset(str(path)) as file:
        file.write_xml_header(
            '<ismrmrdHeader xmlns="http://www.ismrm.org/ISMRMRD"><encoding>'
            f"<encodedSpace>{space}</encodedSpace><reconSpace>{space}</reconSpace>"
            "<trajectory>other</trajectory></encoding></ismrmrdHeader>"
        )
        for values, k in zip(data, kspace["k"][..., :2] * kspace["fov"], strict=True):
            file.append_acquisition(ismrmrd.Acquisition.from_array(values, k.astype(np.float32)))
