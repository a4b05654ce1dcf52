"""From a curve to one that the scanner can play: arrays in, arrays out."""
