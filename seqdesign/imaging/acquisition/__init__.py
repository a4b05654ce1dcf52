"""What a Pulseq file acquires: k, times, slices and echoes."""
