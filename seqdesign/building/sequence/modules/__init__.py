"""The modules that an excitation is made of, one file each. Winders join one to the next."""
