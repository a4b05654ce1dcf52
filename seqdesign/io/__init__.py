"""Reading other people's files: images, arrays and tables."""
