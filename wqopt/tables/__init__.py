"""Tables as laboratories and historians write them: parsing, and the vocabulary of their headings and cells."""
