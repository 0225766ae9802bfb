"""Lower bounds from sets of outages that are known to lose load, each with the region that it leaves short.

docs/guarantees.md, "Fatal cuts", has the argument.
"""
