"""Manifests, chunks of trials, and which stored trials are still good."""
