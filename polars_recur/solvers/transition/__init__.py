"""The transition model as a hidden Markov model: exact likelihood, EM and Newton steps."""
