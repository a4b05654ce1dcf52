"""Checks of a written file against a scanner, one concern each."""
