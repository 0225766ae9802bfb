"""How one system's metrics differ from another's: two judges on one source."""
