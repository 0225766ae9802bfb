"""Groups that clash: guaranteed bounds for many nodes and few outages.

Each outage is repaired alone, from one base flow. Repairs add up to a valid flow unless together they overload an
edge, so only the groups of outages whose repairs clash are enumerated. docs/guarantees.md has the argument.
"""
