"""A monitor of a panel: its rows, a fit for each step, and alerts."""
