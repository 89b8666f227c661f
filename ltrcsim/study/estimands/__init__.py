"""What the methods estimate, and how well."""
