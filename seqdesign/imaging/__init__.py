"""From the file: what it acquires, its simulation, and the image."""
