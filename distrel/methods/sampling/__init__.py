"""Importance sampling with control variates, inside guaranteed bounds."""
