"""Describes the interface of whichever seqdesign is imported, a release's or today's."""

import inspect

import numpy as np
import typer

import seqdesign as sd
from seqdesign.cli import app

LIMITS = {"gmax": 0.040, "smax": 150.0}
SMALL = {"scanner": "siemens_prisma", "image": {"fov_mm": 200, "matrix": 16}}


def signatures():
    """Each function's arguments as Python prints them, apart by how they can be given."""
    functions = {name: getattr(sd, name) for name in sd.__all__ if name[0].islower()}
    functions |= {"Limits": sd.Limits, "Protocol.load": sd.Protocol.load}
    found = {}
    for name, function in functions.items():
        found[name] = {"positional": [], "keyword": []}
        for each in inspect.signature(function).parameters.values():
            text = str(each.replace(annotation=each.empty))
            kind = "positional" if each.kind == each.POSITIONAL_OR_KEYWORD else "keyword"
            found[name][kind].append("**" if each.kind == each.VAR_KEYWORD else text)
    return found


def commands(command=None, name="seqdesign"):
    """Each command's arguments by their place, and its options by each of their flags."""
    command = command or typer.main.get_command(app)
    found = {name: {}}
    for place, each in enumerate(command.params):
        if each.param_type_name == "argument":
            names, takes = [f"argument {place}"], "values" if each.nargs == -1 else "a value"
        else:
            names = each.opts
            takes = "nothing" if each.is_flag else "values" if each.multiple else "a value"
        default = str(each.default).replace("\\", "/")
        use = "required" if each.required else f"default {default}"
        found[name] |= dict.fromkeys(names, f"takes {takes}, {use}")
    for word, subcommand in getattr(command, "commands", {}).items():
        found |= commands(subcommand, f"{name} {word}")
    return found


def attributes(result, names):
    return {name: np.asarray(getattr(result, name)).tolist() for name in names.split()}


def projection():
    k = np.cumsum(np.random.default_rng(0).normal(0, 5, (12, 2)), axis=0)
    result = sd.project(k, sd.Limits(**LIMITS), start=0, end=0)
    is_solved = bool(result.gap < 1e-2 and result.iterations > 0)
    return attributes(result, "k distance") | {"is_solved": is_solved}


def retiming():
    return attributes(sd.retime([[0, 0], [20, 0], [20, 10]], sd.Limits(**LIMITS)), "k duration")


def block_distribution():
    cells = np.arange(9).reshape(3, 3)
    result = sd.block_distribution(cells == 4, np.concatenate([cells, cells.T]))
    return attributes(result, "probabilities gap")


def operators():
    mask = np.eye(4, dtype=bool)
    made = {
        "masked_fourier": sd.masked_fourier(mask),
        "spread_spectrum": sd.spread_spectrum(mask.shape, 0.25, seed=1),
        "gaussian_matrix": sd.gaussian_matrix(mask.shape, 0.25, seed=1),
    }
    image = np.arange(16.0) ** 2
    return {name: attributes(each @ image, "real imag") for name, each in made.items()}


def sara():
    truth = np.pad(np.ones((8, 10)), ((4, 4), (3, 3)))
    operator = sd.spread_spectrum(truth.shape, 0.6)
    result = sd.sara(operator @ truth.ravel(), operator, truth.shape, 0.01, positive=True)
    return attributes(result, "converged settled bound") | {
        "is_true": bool(np.abs(result.image - truth).max() < 0.1),
        "is_within_bound": bool(result.residual < 1.02 * result.bound),
        "has_iterated": bool(result.iterations > result.reweightings > 0),
    }


def limits():
    names = "gmax smax raster norm gamma pns_limit band_limit"
    scanners = ("siemens_prisma", "ge_mr750")
    return {name: attributes(sd.load_profile(name).limits(), names) for name in scanners}


def readout():
    result = sd.readout("siemens_prisma", fov_mm=200, matrix=8, kind="radial", shots=2)
    system = "max_grad max_slew grad_raster_time rf_dead_time adc_dead_time gamma B0"
    return attributes(result, "shots samples dwell echo_sample k") | attributes(
        result.system, system
    )


CALLS = {
    call.__name__: call
    for call in (projection, retiming, block_distribution, operators, sara, limits, readout)
}
"""Calls whose results a program can rely on."""


def small_protocol(kind):
    """With no more keys than the kind needs. The curve is the one that `init file` writes."""
    protocol = SMALL | {"trajectory": {"kind": kind}}
    if kind in ("cones", "radial_3d"):
        protocol["image"] = {"fov_mm": 200, "matrix": [8, 8, 8]}
    if kind == "file":
        protocol["image"] = {"fov_mm": 200, "matrix": 32}
        protocol["trajectory"]["path"] = "square_spiral.csv"
    return protocol
