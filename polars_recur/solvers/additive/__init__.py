"""The additive model: least squares on each day."""
