"""A logistic regression on each day."""
