import subprocess
import sys

CHECK = """
import sys
import numpy as np
from seqdesign.cli.start import import_pypulseq

import_pypulseq()
assert "pypulseq" in sys.modules and not {"scipy.signal", "scipy.stats"} & set(sys.modules)
from pypulseq.Sequence.calc_grad_spectrum import spectrogram

theirs = spectrogram(np.arange(32.0), nperseg=8)[2]
import scipy.signal

assert (theirs == scipy.signal.spectrogram(np.arange(32.0), nperseg=8)[2]).all()
"""


def test_pypulseq_is_imported_without_scipy_signal_and_still_reaches_it():
    subprocess.run([sys.executable, "-c", CHECK], check=True)
