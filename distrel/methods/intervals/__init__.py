"""Doulliez and Jamoulle's decomposition into intervals (1972), with Yanagi's and Doulliez's uses of it."""
