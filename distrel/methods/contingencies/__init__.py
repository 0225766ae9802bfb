"""Lists the sets of outages that shed more than any of their parts. See docs/contingencies.md."""
