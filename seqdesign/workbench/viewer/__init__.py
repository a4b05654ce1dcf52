"""Looking through a .seq file of any length. Arrays out; the page draws them."""
