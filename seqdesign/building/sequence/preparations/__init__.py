"""What is played before an excitation, one file each."""
