"""Poisson counts with one gamma frailty a subject: the negative binomial model."""
