"""The models that are fitted anew on each day, and their checks."""
