"""What `standardize` shares between models: the values to set, and the table of contrasts."""
