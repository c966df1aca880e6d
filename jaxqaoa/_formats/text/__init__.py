"""From bytes to text, rows of cells, numbers and labels. Knows no format."""
