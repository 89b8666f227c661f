"""LTRCIT and LTRCART, and the tree that they fit."""
