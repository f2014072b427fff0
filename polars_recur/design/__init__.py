"""Rows and a formula in, matrices out."""
