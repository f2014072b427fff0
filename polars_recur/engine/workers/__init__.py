"""Blocks on the workers of a Dask cluster. Dask itself is imported only when it is used."""
