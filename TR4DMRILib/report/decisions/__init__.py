"""The sections on organs at risk, margins and dose, and the page that compares results."""
