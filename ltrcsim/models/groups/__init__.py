"""Analyses that describe or compare groups of subjects."""
