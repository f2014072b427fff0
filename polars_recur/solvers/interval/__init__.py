"""Pooled logistic regression with interval-censored events."""
