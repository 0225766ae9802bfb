"""States of a reduced problem, tilted toward cuts that are found by growing pockets around its vertices."""
