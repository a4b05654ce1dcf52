"""A readout becomes a scan that keeps all limits over its whole length."""
