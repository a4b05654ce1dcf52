"""The kinds of sequence, one file each: the RF pulses of a repetition, and how it ends."""
