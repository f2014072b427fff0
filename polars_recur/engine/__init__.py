"""Recipes and blocks: where the rows are held and how work reaches them. No statistics."""
