"""One reader a format, over one layer that decodes text and splits it into cells."""
