"""The study file, with its inline network, changes and profile."""
