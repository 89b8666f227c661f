"""Settings, seeds, one trial, the runner and the result store."""
