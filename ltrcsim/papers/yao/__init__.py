"""Yao, Frydman, Larocque and Simonoff's study of forests (arXiv:2006.00567)."""
