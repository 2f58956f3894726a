"""From clicks to the gross tumour volume."""
