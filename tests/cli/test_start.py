import subprocess
import sys

CHECK = """
import sys
import numpy as np
from seqdesign.cli.start import import_pypulseq

import_pypulseq()
import seqdesign.jobs.design

assert "pypulseq" in sys.modules
assert not {"scipy.signal", "scipy.stats", "scipy.interpolate", "scipy.spatial"} & set(sys.modules)
import pypulseq as pp

seq = pp.Sequence()
seq.add_block(pp.make_trapezoid("x", area=100.0, duration=1e-3))
assert abs(seq.get_gradients()[0].integrate(0, 1e-3) - 100) < 1e-6
from pypulseq.Sequence.calc_grad_spectrum import spectrogram

theirs = spectrogram(np.arange(32.0), nperseg=8)[2]
import scipy.signal

assert (theirs == scipy.signal.spectrogram(np.arange(32.0), nperseg=8)[2]).all()
"""


def test_pypulseq_is_imported_without_most_of_scipy_and_still_reaches_it():
    subprocess.run([sys.executable, "-c", CHECK], check=True)
