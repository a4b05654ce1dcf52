"""Design, validate and preview Pulseq sequences.

These names are the public interface; the modules behind them may change. Each is imported when
first used, which keeps the command line quick to start.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from seqdesign.common.errors import InfeasibleError, InputError, SeqDesignError
from seqdesign.common.imports import IMPORT_LOCK
from seqdesign.common.version import __version__

if TYPE_CHECKING:
    from seqdesign.comparison import compare
    from seqdesign.hardware.limits import Limits
    from seqdesign.hardware.profile import load_profile
    from seqdesign.imaging.series import reconstruct
    from seqdesign.own_sequence.design import readout
    from seqdesign.own_sequence.write import write
    from seqdesign.pipeline import design
    from seqdesign.preview.run import preview
    from seqdesign.protocol import Protocol
    from seqdesign.recon.sara import sara
    from seqdesign.recon.sensing import gaussian_matrix, masked_fourier, spread_spectrum
    from seqdesign.trajectories.block_sampling import block_distribution
    from seqdesign.validation.run import validate
    from seqdesign.waveforms.projection import project
    from seqdesign.waveforms.retiming import retime
else:
    # Importing the subpackage `preview` binds its name here, over the function's. It does so only
    # the first time, so that is done now and undone.
    import_module("seqdesign.preview")
    del globals()["preview"]

_HOMES = {
    "Limits": "hardware.limits",
    "Protocol": "protocol",
    "block_distribution": "trajectories.block_sampling",
    "compare": "comparison",
    "design": "pipeline",
    "gaussian_matrix": "recon.sensing",
    "load_profile": "hardware.profile",
    "masked_fourier": "recon.sensing",
    "preview": "preview.run",
    "project": "waveforms.projection",
    "readout": "own_sequence.design",
    "reconstruct": "imaging.series",
    "retime": "waveforms.retiming",
    "sara": "recon.sara",
    "spread_spectrum": "recon.sensing",
    "validate": "validation.run",
    "write": "own_sequence.write",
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
    "spread_spectrum",
    "validate",
    "write",
]


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'seqdesign' has no attribute {name!r}")
    with IMPORT_LOCK:
        home = import_module(f"seqdesign.{_HOMES[name]}")
    return getattr(home, name)


def __dir__() -> list[str]:
    return __all__
