"""Limits, scanner profiles, nerve-stimulation models and resonance bands."""
