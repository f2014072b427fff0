"""Blocks of a table that is larger than memory, on one machine."""
