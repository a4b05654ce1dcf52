"""Reading, assembling and writing Pulseq files."""
