"""What a user asks for: the Study, and its sections, which are small, immutable and validated."""
