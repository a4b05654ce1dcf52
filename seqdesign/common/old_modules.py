"""Keeps the public names importable from the modules that earlier releases had them in.

`from seqdesign.pipeline import design` works, and so does a pickle that names that module,
although no such file exists. An old module holds its public names and nothing else.
"""

from collections.abc import Callable
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any

_NAMES = {
    "seqdesign.comparison": ["compare"],
    "seqdesign.hardware": [],
    "seqdesign.hardware.limits": ["Limits"],
    "seqdesign.hardware.profile": ["load_profile"],
    "seqdesign.imaging.series": ["reconstruct"],
    "seqdesign.own_sequence": [],
    "seqdesign.own_sequence.design": ["readout"],
    "seqdesign.own_sequence.write": ["write"],
    "seqdesign.pipeline": ["design"],
    "seqdesign.preview": [],
    "seqdesign.preview.run": ["preview"],
    "seqdesign.protocol": ["Protocol"],
    "seqdesign.recon": [],
    "seqdesign.recon.sara": ["sara"],
    "seqdesign.recon.sensing": ["gaussian_matrix", "masked_fourier", "spread_spectrum"],
    "seqdesign.trajectories": [],
    "seqdesign.trajectories.block_sampling": ["block_distribution"],
    "seqdesign.waveforms": [],
    "seqdesign.waveforms.projection": ["project"],
    "seqdesign.waveforms.retiming": ["retime"],
}


class OldModules(MetaPathFinder, Loader):
    """An entry for `sys.meta_path`. `public(name)` gives the object that has a public name."""

    def __init__(self, public: Callable[[str], Any]) -> None:
        self._public = public

    def find_spec(self, name: str, path: object = None, target: object = None) -> ModuleSpec | None:
        if name not in _NAMES:
            return None
        return ModuleSpec(name, self, is_package=not _NAMES[name])

    def exec_module(self, module: ModuleType) -> None:
        for name in _NAMES[module.__name__]:
            setattr(module, name, self._public(name))
