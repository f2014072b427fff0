"""Tidy frames in, Altair charts and the HTML report out."""
