"""A turbo spin echo's sampling order and contrast."""
