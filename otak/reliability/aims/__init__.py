"""What a reliability run is for: a probability, a quantile or a curve. Each puts its own questions to one strategy."""
