"""Summaries, paired tests, and the comparison with published values, from the store alone."""
