"""GE, whose interpreter pge2 plays what a MATLAB converter makes of the .seq file."""

from seqdesign.scanners.vendors.vendor import Delivery, Vendor

# Sites delay RF and ADC against the gradients, by 100 to 200 µs in the published examples. Where
# the profile does not say, we leave room for the most, and object to a file only under the least.
LEAST_LAG_US, MOST_LAG_US = 100, 200

MANY_SEGMENTS = 1000  # the converter's own figure, which it does not enforce
_WELL_WITHIN = 0.75  # of it: under the warning, with room for dummies and a noise scan


class GeneralElectric(Vendor):
    reader = "matlab"
    checks = ("file_size", "judged_blocks", "pge2")
    plays_segments = True
    sets_gain_on_first_adcs = True
    guards_may_cross_blocks = True
    takes_asc = False
    may_have_parallel_transmit = False
    has_second_trigger = False
    trigger_needs_event = True
    trigger_delay_us = 200  # as in the interpreter's own example
    bands_key = "forbidden_echo_spacings_us"
    # It samples a triangle 2 µs from its tip, and refuses a file whose peak then reads 1 % low.
    least_triangle_us = 208
    pns_step_us = 4
    adc_delay_raster_us = 1

    def lag(self, site_lag_us: float | None) -> float:
        return (MOST_LAG_US if site_lag_us is None else max(site_lag_us, LEAST_LAG_US)) / 1e6

    def needs_block_for_labels(self, pulseq_version: str) -> bool:
        # Format 1.5.1 turns whole segments, and MATLAB cannot turn a block with several labels.
        return pulseq_version == "1.5.1"

    def holds(self, waveforms: int, samples: int) -> bool:
        # Each needs a TRID of its own.
        return waveforms <= _WELL_WITHIN * MANY_SEGMENTS and super().holds(waveforms, samples)

    def next_step(self, delivery: Delivery) -> str:
        return (
            f"In MATLAB, convert {', '.join(delivery.names)} with pulseg.fromSeq, run "
            "pge2.check and pge2.validate, and write the .pge file with pge2.serialize and "
            f"pislquant = {delivery.gain_readouts}. Try it in GE's simulator, then on a phantom."
        )
