"""The compiled loops of the interval method."""
