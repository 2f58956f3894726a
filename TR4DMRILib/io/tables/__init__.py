"""Text tables and breathing traces."""
