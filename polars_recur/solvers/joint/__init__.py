"""The joint model of event counts and severities (Iosif and Sampson, 2014).

A cell is a group at an occasion. There a subject has N events, with severities Y:

    N ~ Poisson(exp(δ + γμ)),    Y ~ Normal(μ, σ²)

Two severities of a subject have the correlation ρ within an occasion, and ρ* between occasions.
"""
