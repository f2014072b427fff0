"""The transition model of Albert (2000), as in section 4 of Borgan et al. (2007).

With y the outcome and s the status (observed, missed or dropout), a subject's likelihood is

    Σ over unseen y of  Π_t P(y_t | y_{t−1}, …, y_{t−order}, x_t) · P(s_t | s_{t−1}, y_t, x_t)

with a logit for each factor. It is a hidden Markov model, so the sum is exact for any gap.
"""
