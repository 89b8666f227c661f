"""The one expression language. Designs add draws to it, formulas terms, and steps histories."""
