"""The estimators that users call, and what they are made of when fitted."""
