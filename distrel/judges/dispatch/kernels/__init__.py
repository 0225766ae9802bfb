"""Walks a history, and dispatches its stores."""
