"""Cutting a search tree into tasks, for the methods that grow one."""
