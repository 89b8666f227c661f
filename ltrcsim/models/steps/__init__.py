"""Steps that prepare a cohort for an estimator. Each is a function, and an entry of chain.STEPS."""
