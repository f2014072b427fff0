"""Builds the manual as a site. It is not part of the package."""
