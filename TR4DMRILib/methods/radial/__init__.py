"""Self-gated radial k-space (Deng 2016)."""
