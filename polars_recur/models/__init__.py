"""One file per model: it feeds blocks to its solver and returns its result."""
