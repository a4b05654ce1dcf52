"""From a protocol to a scan that keeps all limits over its whole length."""
