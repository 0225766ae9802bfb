"""Multi-area systems: one variable a zone, pairs of cuts, and chains of cuts for what remains."""
