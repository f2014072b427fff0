"""The per-day logistic model of Elgmati."""
