"""Convolves outages, and walks one store through the deficits that they give."""
