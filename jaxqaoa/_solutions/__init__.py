"""From states to assignments: rounding, and recursive QAOA."""
