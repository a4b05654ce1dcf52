"""Winders: the gradients that lead from one part of a scan to the next.

Prewinders, rewinders, flybacks, crushers and spoilers are all one problem, stated in `moves.py`.
`shortest.py` solves it, for `design` and for `sd.readout`.
"""
