"""What a run gave, as plain data: its measures and its files."""
