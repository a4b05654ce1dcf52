"""The workbench on a warm server: its card beside `design`, and its viewer beside `validate`.

Each time is that of the requests which the page makes, up to the last byte of their replies.
"""

import argparse
import os
import statistics
import subprocess
import sys
import tempfile
import time
from functools import partial
from pathlib import Path

import seqdesign as sd
from tools.benchmark_series import PROTOCOL as FMRI
from tools.benchmark_validation import LONG_FILE, MINUTE_FILE
from tools.measure import best_time, print_table
from tools.workbench_client import Workbench, running_workbench

SCANNER = "siemens_prisma"
CARDS = ("spiral", "epi", "cartesian")
# No two cards are alike, so nothing can be answered from an earlier one.
FIELDS_OF_VIEW_MM = (210, 215, 220, 225, 230)
WINDOWS = {"All": None, "10 s": 10.0, "1 s": 1.0, "10 ms": 0.01, "One raster step": 1e-5}
PLACES = (0.13, 0.31, 0.5, 0.72, 0.9)  # of the windows, as shares of the file
ROUNDS = 5

RADIAL = {  # Golden angles, so no two spokes are alike.
    "image": {"fov_mm": 220, "matrix": 64},
    "contrast": {"tr_ms": 20, "dummy_shots": 0},
    "trajectory": {"kind": "radial", "shots": 100, "angles": "golden"},
}


def command_time(folder: Path, *arguments: str) -> float:
    command = [sys.executable, "-m", "seqdesign", *arguments]
    return best_time(partial(subprocess.run, command, cwd=folder, capture_output=True), ROUNDS)[0]


def card_row(workbench: Workbench, folder: Path, kind: str) -> list[object]:
    """The median of the cards, against the best of the commands."""
    draft = workbench.ask("starter", kind=kind, scanner=SCANNER)["draft"]
    to_verdict, to_end = [], []
    for fov in (200, *FIELDS_OF_VIEW_MM):  # The first loads the kernels.
        start = time.perf_counter()
        changes = {"image.matrix": "128", "image.fov_mm": str(fov)}
        draft["text"] = workbench.ask("edit", draft=draft, changes=changes)["text"]
        times = {
            event["event"]: time.perf_counter() - start
            for event in workbench.events("card", draft=draft)
        }
        to_verdict.append(times["card"])
        to_end.append(times["shortest"])
    (folder / f"{kind}.toml").write_text(draft["text"], encoding="utf-8")
    design = command_time(folder, "design", f"{kind}.toml", "--no-preview")
    whole = statistics.median(to_end[1:])
    return [kind, statistics.median(to_verdict[1:]), whole, design, whole / design]


def opened(workbench: Workbench, name: str) -> tuple[str, float]:
    """All that the tab Sequence asks for. Returns the file's key and duration."""
    key = workbench.ask("file", path=name, scanner=SCANNER)["key"]
    view = workbench.ask("view", key=key)
    workbench.ask("window", key=key, start=0, stop=view["duration"])
    workbench.ask("kspace", key=key)
    workbench.ask("cursor", key=key, time=view["first_readout"])
    return key, view["duration"]


def open_row(workbench: Workbench, folder: Path, title: str, name: str) -> list[object]:
    ours = best_time(partial(opened, workbench, name), ROUNDS)[0]
    command = command_time(folder, "validate", name, "--scanner", SCANNER)
    call = best_time(partial(sd.validate, folder / name, SCANNER), ROUNDS)[0]
    return [title, ours, command, ours / command, call, ours / call]


def zoom_times(workbench: Workbench, name: str) -> list[float]:
    """For each of `WINDOWS`, the median over `PLACES`, in ms."""
    key, duration = opened(workbench, name)
    medians = []
    for length in WINDOWS.values():
        times = []
        for place in PLACES:
            start = 0 if length is None else place * (duration - length)
            stop = start + (length or duration)
            zoom = partial(workbench.ask, "window", key=key, start=start, stop=stop)
            times.append(1e3 * best_time(zoom, ROUNDS)[0])
        medians.append(statistics.median(times))
    return medians


def long_files(folder: Path, data: Path | None) -> dict[str, list[str]]:
    """By title: the names of a file of one minute and of one of ten."""
    files: dict[str, list[str]] = {}
    for title, protocol in (("fMRI", FMRI), ("Golden-angle radial", RADIAL)):
        for minutes in (1, 10):
            name = f"{protocol['trajectory']['kind']}_{minutes}"
            whole = protocol | {"name": name, "scanner": SCANNER}
            whole["exam"] = {"repetitions": 30 * minutes}  # Each takes 2 s.
            path = sd.design(whole, folder / name, preview=False).path
            files.setdefault(title, []).append(path.relative_to(folder).as_posix())
    if data is not None:
        files["Public spiral (1 min) and MPRAGE (10 min)"] = ["minute.seq", "long.seq"]
        (folder / "minute.seq").write_bytes((data / MINUTE_FILE).read_bytes())
        (folder / "long.seq").write_bytes((data / LONG_FILE).read_bytes())
    return files


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, help="the folder of public data, with seq/ in it")
    parser.add_argument("--only", choices=["card", "viewer"])
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch, running_workbench(Path(scratch)) as workbench:
        folder = Path(scratch)
        if arguments.only != "viewer":
            header = ["128² scan", "Verdict (s)", "Whole card (s)", "`design` (s)", "Ratio"]
            print_table(header, [card_row(workbench, folder, kind) for kind in CARDS])
        if arguments.only != "card":
            files = long_files(folder, arguments.data)
            header = ["Ten minutes", "Opens (s)", "`validate` (s)", "Ratio", "`sd.validate` (s)"]
            rows = [open_row(workbench, folder, title, pair[1]) for title, pair in files.items()]
            print_table([*header, "Ratio"], rows)
            rows = []
            for title, (minute, long) in files.items():
                pairs = zip(zoom_times(workbench, minute), zoom_times(workbench, long), strict=True)
                rows.append([title, *(f"{short:.1f} / {ten:.1f}" for short, ten in pairs)])
            print_table(["A zoom in ms, 1 min / 10 min", *WINDOWS], rows)
    print(f"Load average: {os.getloadavg()[0]:.1f}.")


if __name__ == "__main__":
    main()
