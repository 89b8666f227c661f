"""Reading users' tables, and writing and reading saved models."""
