"""The real cohorts that ship with the package."""
