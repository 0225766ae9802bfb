"""Samples a multi-area system zone by zone, with its cuts as the control and the proposal."""
