"""The boundary around a model: fitting any method, and the one interface of what it returns."""
