"""What the columns of a historian's export mean."""
