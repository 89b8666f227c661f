"""Figures of a fitted model. They need none of the study machinery."""
