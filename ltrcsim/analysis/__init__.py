"""Summaries, signed-rank tests, published values and claims."""
