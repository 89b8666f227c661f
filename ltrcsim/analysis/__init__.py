"""Summaries, signed-rank tests, published values and claims, from the store alone."""

from pathlib import Path

DATA_FOLDER = Path(__file__).parent / "data"
