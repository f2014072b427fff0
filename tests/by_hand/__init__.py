"""Plain loops and literal formulas: slow, obvious, and independent of the package."""
