"""Generators that take parameters, where `Design` takes expressions."""
