"""Many series of counts at once. Arrays are [steps, series] unless they say otherwise."""
