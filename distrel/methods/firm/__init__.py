"""The least firm supply at which a metric meets a target: the need for a standard, and capacity credit."""
