import pytest

from seqdesign.formats.pulseq.adc_rules import adc_segment_length
from seqdesign.scanners.profile import load_profile


@pytest.mark.parametrize(
    ("scanner", "samples", "dwell", "length"),
    [
        ("siemens_prisma", 8192, 1.1e-6, 8192),
        ("siemens_prisma", 20000, 2e-6, 5000),
        ("siemens_prisma", 16008, 2.5e-6, 8004),
        ("siemens_prisma", 16008, 2e-6, None),
        ("siemens_prisma", 1002, 2e-6, None),
        ("siemens_prisma", 129 * 8192, 10e-6, None),
        ("ge_mr750", 20001, 2e-6, 20001),
    ],
)
def test_segment_length(scanner, samples, dwell, length):
    assert adc_segment_length(samples, dwell, load_profile(scanner)) == length
