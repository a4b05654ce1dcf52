"""Every safety margin of the design, each as the share of a limit that may be used."""

FILE = 0.999
"""Of gradient and slew. A file keeps six digits, and rounding must not cross a limit."""

RETIMED_PNS = 0.992
"""Of the readout's PNS limit, for a re-timed curve. Any nearer, the projection would move it."""

READOUT_PNS = 0.985
READOUT_BAND = 0.88
"""What the readout may use at first. The rest is left for the gradients around it."""

SURROUNDING_PNS = 0.9
"""What each gradient other than the readout may use at first."""

JOINED_PNS = 0.97
"""What a joined winder may reach at first. It is judged together with the gradients beside it."""

DIFFUSION_PNS = 0.99
"""What a diffusion lobe may reach at first. It sets TE, so it gives way only if it must."""

NAVIGATOR_PNS = 0.6
"""For the move from inline navigators to the first line, between two runs of lines."""

SCAN_PNS = 0.997
SCAN_BAND = 0.955
"""What the whole scan may reach. A spectrum's peak varies by 4 % with where its windows fall."""

WINDER = 0.9999
"""A winder may exceed its limits by 1 over this, the solver's error. `FILE` covers that."""
