"""Place recognition: retrieve, verify, confirm over time."""
