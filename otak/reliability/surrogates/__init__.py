"""Surrogates of the limit state: the interface that the strategy sees, and the models behind it."""
