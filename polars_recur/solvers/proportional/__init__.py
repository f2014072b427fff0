"""The proportional rates model, from running sums of what enters and leaves the risk set."""
