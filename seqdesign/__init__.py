"""Design, validate and preview Pulseq sequences."""
