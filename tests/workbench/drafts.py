"""Small protocols as the workbench holds them."""

from seqdesign.workbench.drafts import Draft
from seqdesign.workbench.editing import typed_value, with_value

SMALL = """\
# For the pilot study. Ask before changing this.
scanner = "siemens_prisma"  # in room 2

[image]
fov_mm = 200  # covers the head
matrix = 32

# Four arms are enough.
[trajectory]
kind = "spiral"
shots = 4

[contrast]
te_ms = 5  # as in the last paper
tr_ms = 40
dummy_shots = 1
"""


def edited(text, changes):
    """`changes` has what would be typed into each field."""
    for key, typed in changes.items():
        text = with_value(text, key, typed_value(typed))
    return text


def draft_of(changes=None, path="small.toml"):
    return Draft(path=path, text=edited(SMALL, changes or {}))
