"""The target, risk sets, curves, start-stop reshaping and metrics."""
