"""Fu and Simonoff's study of survival trees (arXiv:1606.03033)."""
