"""Sums of other subjects' earlier values."""
