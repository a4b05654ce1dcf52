"""Bytes in and out: Pulseq files, raw data, images and tables."""
