"""One folder a paper. Each is a config folder, like one that a user passes as --config-dir."""
