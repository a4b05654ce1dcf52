"""What a release exported can still be had from the module that it lived in."""

import importlib
import pickle
import subprocess
import sys

import pytest

import seqdesign as sd

# The `__module__` of every name in the releases' `__all__`.
RELEASED = {
    "InfeasibleError": "seqdesign.common.errors",
    "InputError": "seqdesign.common.errors",
    "Limits": "seqdesign.hardware.limits",
    "Protocol": "seqdesign.protocol",
    "SeqDesignError": "seqdesign.common.errors",
    "__version__": "seqdesign.common.version",
    "block_distribution": "seqdesign.trajectories.block_sampling",
    "compare": "seqdesign.comparison",
    "design": "seqdesign.pipeline",
    "gaussian_matrix": "seqdesign.recon.sensing",
    "load_profile": "seqdesign.hardware.profile",
    "masked_fourier": "seqdesign.recon.sensing",
    "preview": "seqdesign.preview.run",
    "project": "seqdesign.waveforms.projection",
    "readout": "seqdesign.own_sequence.design",
    "reconstruct": "seqdesign.imaging.series",
    "retime": "seqdesign.waveforms.retiming",
    "sara": "seqdesign.recon.sara",
    "spread_spectrum": "seqdesign.recon.sensing",
    "validate": "seqdesign.validation.run",
    "write": "seqdesign.own_sequence.write",
}

# pickle.dumps(sd.Limits(0.04, 150.0), 0), as a release wrote it.
LIMITS = (
    b"ccopy_reg\n_reconstructor\np0\n(cseqdesign.hardware.limits\nLimits\np1\nc__b"
    b"uiltin__\nobject\np2\nNtp3\nRp4\n(dp5\nVgmax\np6\nF0.04\nsVsmax\np7\nF150.0\nsVras"
    b"ter\np8\nF1e-05\nsVnorm\np9\nVriv\np10\nsVgamma\np11\nF42576000.0\nsVpns\np12\nNsV"
    b"pns_limit\np13\nF0.8\nsVbands\np14\n(tsVband_limit\np15\nF0.01\nsb."
)

PREVIEW = """
import seqdesign.preview.run
import seqdesign as sd
from seqdesign import preview as exported
from seqdesign.preview.run import preview

assert callable(preview) and sd.preview is exported is preview
"""


@pytest.mark.parametrize(("name", "module"), RELEASED.items())
def test_a_released_name_is_still_in_its_module(name, module):
    assert name in sd.__all__
    assert getattr(importlib.import_module(module), name) is getattr(sd, name)
    assert pickle.loads(f"c{module}\n{name}\n.".encode()) is getattr(sd, name)


def test_limits_that_a_release_pickled_are_read():
    assert pickle.loads(LIMITS) == sd.Limits(0.04, 150.0)


def test_preview_stays_the_function_when_its_old_package_is_imported_first():
    subprocess.run([sys.executable, "-c", PREVIEW], check=True)


def test_a_module_that_held_no_public_name_is_gone():
    with pytest.raises(ModuleNotFoundError):
        importlib.import_module("seqdesign.hardware.pns")
