"""A study as arrays over its random variables, with nothing merged or reduced."""
