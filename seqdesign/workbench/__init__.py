"""`seqdesign open`: a live page for editing a protocol and looking through a file."""
