"""The scores that take a fitted model: the log score, folds, and validation at a horizon."""
