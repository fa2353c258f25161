"""From an OpenTURNS event to outputs and a rule for failure."""
