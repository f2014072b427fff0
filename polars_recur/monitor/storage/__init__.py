"""The DuckDB file behind either kind of monitor."""
