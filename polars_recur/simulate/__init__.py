"""Seeded simulated studies with known true effects."""
