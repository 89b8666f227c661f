"""Keeping an eye on fits: stopping one at its timeout, and naming one that is slow."""
