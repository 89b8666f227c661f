"""The compiled code behind Cox's likelihood and residuals."""
