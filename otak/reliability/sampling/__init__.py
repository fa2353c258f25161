"""Monte Carlo, importance and subset sampling on a surrogate; design points."""
