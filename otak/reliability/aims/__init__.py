"""What an analysis is for: a probability, a quantile or a curve. Each gives the one strategy its own limit states."""
