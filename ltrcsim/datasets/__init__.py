"""The paper's real data sets, and reading users' files."""
