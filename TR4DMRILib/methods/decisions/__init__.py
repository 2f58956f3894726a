"""From a result to the figures for a decision: organs at risk, margins, dose, and fractions compared."""
