"""Networks that other Python packages hold in memory."""
