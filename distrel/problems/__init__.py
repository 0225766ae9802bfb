"""Turns a study into the integer arrays that kernels solve: cases, then a flow network, reduced, then a problem."""
