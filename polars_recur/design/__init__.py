"""From a recipe and a formula to the blocks and matrices that solvers take."""
