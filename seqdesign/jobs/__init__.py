"""One file for each public job, and the protocol."""
