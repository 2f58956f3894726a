"""Ways to treat a moving target, each with its margins and a forecast of its coverage."""
