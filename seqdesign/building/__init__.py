"""Towards the file: waveforms, trajectories, readouts and the sequence."""
