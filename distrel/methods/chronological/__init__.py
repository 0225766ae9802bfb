"""Sequential simulation: histories of outages, walked step by step with their storage. See docs/chronology.md."""
