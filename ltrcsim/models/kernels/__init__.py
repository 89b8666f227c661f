"""All compiled fitting code: growth, cuts, pruning and Cox's likelihood."""
