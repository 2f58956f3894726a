"""Warps, field algebra, filters, shading and mask arithmetic."""
