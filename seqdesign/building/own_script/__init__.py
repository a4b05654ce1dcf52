"""Our readouts in a user's own pypulseq script, and that script's sequence as a valid file."""
