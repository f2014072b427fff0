"""Formulas: parsing, terms and levels."""
