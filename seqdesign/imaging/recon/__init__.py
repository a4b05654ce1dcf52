"""Data become an image. Nothing here sees the true object."""
