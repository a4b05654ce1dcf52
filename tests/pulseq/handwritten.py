"""Small .seq files written straight from the format's specification, rules broken or not."""

import hashlib
from dataclasses import dataclass, field

import numpy as np

MT_PER_M = 42576.0  # in Hz/m, for protons
SIEMENS = {"gradient": 10, "rf": 1, "adc": 0.1, "block": 10}
GE = {"gradient": 4, "rf": 2, "adc": 2, "block": 4}


def trap(amplitude, rise=200, flat=600, fall=None, delay=0):
    """Gradients are in mT/m, and all times in µs."""
    fall = rise if fall is None else fall
    return {"trap": (amplitude * MT_PER_M, rise, flat, fall, delay)}


def shaped(samples, first=0.0, last=0.0, delay=0, times=None, oversampled=False):
    return locals()


def pulse(hertz=250.0, samples=1000, delay=100, use="e", frequency=0.0):
    return locals()


def adc(samples=100, dwell=4, delay=200):
    return locals()


def block(duration, **events):
    """Events: rf, x, y, z, adc, and ext, a list such as [("LABELSET", "1 TRID")]."""
    return {"duration": duration, **events}


def trid(number):
    return ("LABELSET", f"{number} TRID")


def turn(degrees, axis=2):
    half = np.radians(degrees) / 2
    return (
        "ROTATIONS",
        " ".join(f"{x:.9f}" for x in (np.cos(half), *np.sin(half) * np.eye(3)[axis])),
    )


@dataclass
class _Writer:
    is_new: bool
    rasters: dict
    rows: dict = field(default_factory=dict)
    shapes: list = field(default_factory=list)
    types: dict = field(default_factory=dict)
    gradients: int = 0

    def add(self, section, *values, number=None):
        rows = self.rows.setdefault(section, [])
        words = (value if isinstance(value, str) else f"{value:.12g}" for value in values)
        rows.append(f"{number or len(rows) + 1} {' '.join(words)}")
        return number or len(rows)

    def shape(self, samples):
        lines = "\n".join(f"{value:.12g}" for value in samples)
        self.shapes.append(
            f"shape_id {len(self.shapes) + 1}\nnum_samples {len(samples)}\n{lines}\n"
        )
        return len(self.shapes)

    def gradient(self, event):
        self.gradients += 1
        if "trap" in event:
            return self.add("[TRAP]", *event["trap"], number=self.gradients)
        samples = np.asarray(event["samples"], float)
        peak = np.abs(samples).max() or 1
        time = -int(event["oversampled"])
        if event["times"] is not None:
            time = self.shape(np.divide(event["times"], self.rasters["gradient"]))
        edges = [MT_PER_M * event["first"], MT_PER_M * event["last"]] * self.is_new
        row = (peak * MT_PER_M, *edges, self.shape(samples / peak), time, event["delay"])
        return self.add("[GRADIENTS]", *row, number=self.gradients)

    def rf(self, event):
        count, delay, frequency = event["samples"], event["delay"], event["frequency"]
        shapes = (self.shape(np.ones(count)), self.shape(np.zeros(count)), 0)
        new = (count * self.rasters["rf"] / 2, delay, 0, 0, frequency, 0, event["use"])
        return self.add(
            "[RF]", event["hertz"], *shapes, *(new if self.is_new else (delay, frequency, 0))
        )

    def adc(self, event):
        offsets = [0] * (5 if self.is_new else 2)
        return self.add("[ADC]", event["samples"], 1e3 * event["dwell"], event["delay"], *offsets)

    def ext(self, entries):
        following = 0
        self.rows.setdefault("[EXTENSIONS]", [])
        for name, text in reversed(entries):
            kind = self.types.setdefault(name, len(self.types) + 1)
            following = self.add(
                "[EXTENSIONS]", kind, self.add(f"extension {name} {kind}", text), following
            )
        return following


def text_of(blocks, rasters=SIEMENS, minor=5, signed=True, **definitions):
    writer = _Writer(minor == 5, rasters)
    writers = {
        "rf": writer.rf,
        **dict.fromkeys("xyz", writer.gradient),
        "adc": writer.adc,
        "ext": writer.ext,
    }
    writer.rows["[BLOCKS]"] = []
    for each in blocks:
        ids = [write(each[key]) if each.get(key) else 0 for key, write in writers.items()]
        writer.add("[BLOCKS]", round(each["duration"] / rasters["block"]), *ids)
    keys = (
        "GradientRasterTime",
        "RadiofrequencyRasterTime",
        "AdcRasterTime",
        "BlockDurationRaster",
    )
    definitions |= {key: f"{us / 1e6:g}" for key, us in zip(keys, rasters.values(), strict=True)}
    lines = ["[VERSION]", "major 1", f"minor {minor}", "revision 1", "", "[DEFINITIONS]"]
    lines += [f"{key} {value}" for key, value in definitions.items()]
    order = ["[BLOCKS]", "[RF]", "[GRADIENTS]", "[TRAP]", "[ADC]", "[EXTENSIONS]"]
    for section in [*order, *(key for key in writer.rows if key not in order)]:
        lines += ["", section, *writer.rows[section]] if section in writer.rows else []
    text = "\n".join([*lines, "", "[SHAPES]", "", *writer.shapes])
    signature = f"\n[SIGNATURE]\nType md5\nHash {hashlib.md5(text.encode()).hexdigest()}\n"
    return text + signature * signed


def write(folder, blocks, name="test.seq", **options):
    path = folder / name
    path.write_bytes(text_of(blocks, **options).encode())
    return path


def everything():
    """One of each kind of event and extension."""
    return [
        block(
            1200,
            rf=pulse(samples=20),
            z=trap(5),
            ext=[("LABELSET", "3 LIN"), ("TRIGGERS", "1 1 0 10")],
        ),
        block(
            200,
            x=shaped([0, 4], last=4, times=[0, 200]),
            y=shaped([0.2, 0.5, 0.2], oversampled=True),
        ),
        block(60, x=shaped([4, 3.5, 3, 2, 1, 0.4], first=4), ext=[("LABELINC", "1 LIN")]),
        block(1000, x=trap(10), adc=adc(), ext=[turn(30), ("RF_SHIMS", "2 1 0 1 1.57")]),
        block(500, ext=[("DELAYS", "0 0 1 TE")]),
    ]


def random_blocks(seed, count=12, raster=10):
    """Trapezoids, smooth shapes, rotations, and pauses from none to seconds."""
    random = np.random.default_rng(seed)

    def gradient():
        delay, steps = raster * random.integers(0, 20), int(random.integers(30, 300))
        if random.random() < 0.5:
            return trap(
                random.uniform(-20, 20), 20 * raster, (steps - 30) * raster, 10 * raster, delay
            )
        turns = np.linspace(0, 1, steps)
        wave = np.sin(np.pi * turns) ** 2 * np.sin(random.uniform(3, 25) * turns)
        return shaped(random.uniform(2, 15) * wave, delay=delay)

    blocks = []
    for _ in range(count):
        events = {axis: gradient() for axis in "xyz" if random.random() < 0.7}
        blocks.append(
            block(320 * raster, **events, ext=[turn(random.uniform(0, 90), random.integers(3))])
        )
        blocks.append(block(raster * random.choice([0, 0, 7, 900, 12345])))
    return blocks
