"""Design, validate and preview Pulseq sequences.

These names are the public interface; the modules behind them may change. Each is imported when
first used, which keeps the command line quick to start.
"""

import sys
from importlib import import_module
from threading import RLock
from typing import TYPE_CHECKING, Any

from seqdesign.common.cache_folders import provide_cache_folders
from seqdesign.common.errors import InfeasibleError, InputError, SeqDesignError
from seqdesign.common.old_modules import OldModules
from seqdesign.common.version import __version__

if TYPE_CHECKING:
    from seqdesign.building.trajectories.block_sampling import block_distribution
    from seqdesign.building.waveforms.projection import project
    from seqdesign.building.waveforms.retiming import retime
    from seqdesign.imaging.recon.series import reconstruct
    from seqdesign.imaging.simulation.raw import simulate
    from seqdesign.imaging.simulation.run import preview
    from seqdesign.imaging.solvers.sara import sara
    from seqdesign.imaging.solvers.sensing import gaussian_matrix, masked_fourier, spread_spectrum
    from seqdesign.jobs.compare import compare
    from seqdesign.jobs.design import design
    from seqdesign.jobs.protocol import Protocol
    from seqdesign.jobs.readout import readout
    from seqdesign.jobs.write import write
    from seqdesign.scanners.limits import Limits
    from seqdesign.scanners.profile import load_profile
    from seqdesign.validation.run import validate

_HOMES = {
    "Limits": "scanners.limits",
    "Protocol": "jobs.protocol",
    "block_distribution": "building.trajectories.block_sampling",
    "compare": "jobs.compare",
    "design": "jobs.design",
    "gaussian_matrix": "imaging.solvers.sensing",
    "load_profile": "scanners.profile",
    "masked_fourier": "imaging.solvers.sensing",
    "preview": "imaging.simulation.run",
    "project": "building.waveforms.projection",
    "readout": "jobs.readout",
    "reconstruct": "imaging.recon.series",
    "retime": "building.waveforms.retiming",
    "sara": "imaging.solvers.sara",
    "simulate": "imaging.simulation.raw",
    "spread_spectrum": "imaging.solvers.sensing",
    "validate": "validation.run",
    "write": "jobs.write",
}

__all__ = [
    "InfeasibleError",
    "InputError",
    "Limits",
    "Protocol",
    "SeqDesignError",
    "__version__",
    "block_distribution",
    "compare",
    "design",
    "gaussian_matrix",
    "load_profile",
    "masked_fourier",
    "preview",
    "project",
    "readout",
    "reconstruct",
    "retime",
    "sara",
    "simulate",
    "spread_spectrum",
    "validate",
    "write",
]

# Two threads that load different jobs at once could meet inside a library that both need.
_LOADING = RLock()


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'seqdesign' has no attribute {name!r}")
    with _LOADING:
        home = import_module(f"seqdesign.{_HOMES[name]}")
    return getattr(home, name)


def __dir__() -> list[str]:
    return __all__


provide_cache_folders()
sys.meta_path.append(OldModules(__getattr__))
# The first import of the old package `preview` binds its name here, over the function's. Later
# imports do not, so the first is made now and undone.
import_module("seqdesign.preview")
globals().pop("preview", None)
