"""A distribution, as a map from standard normal points."""
