"""Time-resolved 4D MRI of breathing motion. Research software, not a medical device."""

from TR4DMRILib.core.product import VERSION as __version__

__all__ = ["__version__"]
