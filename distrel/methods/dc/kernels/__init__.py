"""The least shedding of a state, and the splitting of intervals."""
