"""Failure probabilities of expensive models by adaptive Kriging, for OpenTURNS."""

__version__ = "1.0.0"
