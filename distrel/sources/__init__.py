"""Where sampled states and histories come from, and with what weights."""
