"""What a written file will image: references, a simulated acquisition, comparison."""
