"""Putting results on disk."""
