"""Metrics, quality verdicts, targets and motion statistics."""
