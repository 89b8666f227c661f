"""LTRCIT, LTRCART, CoxPH, the fitted tree and their kernels."""
