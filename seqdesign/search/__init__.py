"""Refining a trajectory, and searching for the one that gives the best image."""
