"""From a playable readout to a whole sequence, and to its file."""
