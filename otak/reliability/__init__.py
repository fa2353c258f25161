"""From an event to its probability: samplers, stopping, the three algorithms and their result."""
