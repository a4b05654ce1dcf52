"""The orders in which an image's shots and partitions can be played, one file each."""
