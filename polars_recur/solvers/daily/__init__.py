"""What the per-day models share."""
