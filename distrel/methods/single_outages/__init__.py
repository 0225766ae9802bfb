"""The effect of each outage alone: guaranteed bounds at any size, and a start for the sampler."""
