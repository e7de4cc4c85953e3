"""Residuals and their Jacobians."""
