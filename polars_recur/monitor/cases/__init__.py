"""A monitor of `Counts`: its cases, and a log of the alerts that it has issued."""
