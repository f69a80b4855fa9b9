"""What happens between the ends of a step: extremes, events and reflections."""
