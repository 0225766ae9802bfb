"""Factors the network, and finds the least shedding."""
