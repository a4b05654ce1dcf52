"""Operators, reconstruction and image metrics: arrays in, arrays out."""
