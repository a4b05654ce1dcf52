"""Made-up Siemens gradient files. The figures are those of the SAFE model's public example."""

EXAMPLE = {
    "X": ((0.20, 0.03, 3.00), (0.40, 0.10, 0.50), 30, 0.35),
    "Y": ((1.50, 2.50, 0.15), (0.55, 0.15, 0.30), 15, 0.31),
    "Z": ((2.00, 0.12, 1.00), (0.42, 0.40, 0.18), 25, 0.25),
}
COIL = "asGPAParameters[0].sGCParameters."


def safe_lines(prefix="GradPatSup.Phys.PNS.", scale=f"{COIL}flGScaleFactor", tolerance=1.0):
    lines = []
    for letter, (taus, shares, limit, factor) in EXAMPLE.items():
        lines += [f"{prefix}flGSWDTau{letter}[{i}] = {tau}" for i, tau in enumerate(taus)]
        lines += [f"{prefix}flGSWDA{letter}[{i}] = {share}" for i, share in enumerate(shares)]
        lines += [f"{prefix}flGSWDStimulationLimit{letter} = {limit * tolerance}"]
        lines += [f"{scale}{letter} = {factor}"]
    return "\n".join(lines) + "\n"


def write_asc(folder, text=None, name="MP_GPA_test.asc"):
    path = folder / name
    path.write_text(safe_lines() if text is None else text)
    return path
