"""The surrogate: kernels, trends, likelihood, model choice, validation and export to OpenTURNS."""
