"""Talking to R."""
