"""The curves that we would like to play, one file per family."""
