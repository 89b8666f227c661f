"""The compiled code that grows and prunes a tree."""
