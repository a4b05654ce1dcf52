"""What the vendors' readers would do with a file that ours accepts.

The Siemens interpreter reads with Pulseq's C++ reader, and GE's converter with Pulseq's MATLAB
toolbox. The rules come from their source, at the versions that docs/checks.md names.
"""
