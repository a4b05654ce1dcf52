"""`python -m seqdesign`."""

from seqdesign.cli import main

if __name__ == "__main__":
    main()
