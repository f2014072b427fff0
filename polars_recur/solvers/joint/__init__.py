"""The joint model of event counts and severities (Iosif and Sampson, 2014).

A cell is a group at an occasion, and a cluster is one subject's events at one occasion.
"""
