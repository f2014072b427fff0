"""NumPy and SciPy only: arrays in, frozen records out."""
