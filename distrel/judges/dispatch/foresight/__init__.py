"""Dispatches a year's devices for the least unserved energy, knowing its weather and its outages."""
