"""What a state or a history sheds, where, and behind which cut."""
