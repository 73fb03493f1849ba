"""The estimators: one base, and a short class for each kind of outcome."""
