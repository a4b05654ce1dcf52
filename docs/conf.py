"""The manual as a site. `make site` builds it into out/site."""

from seqdesign import __version__

project = "seqdesign"
version = release = __version__

extensions = ["myst_parser"]

# Headings get the anchors that a git host gives them, and a link to a missing one is a warning.
myst_heading_anchors = 4
# Values such as "min" and flags such as --set must appear as they are typed.
smartquotes = False
highlight_language = "none"

html_theme = "furo"
html_title = f"seqdesign {version}"
html_show_copyright = False
html_copy_source = False
