"""Product mixers at any depth and size, wherever each term's light cone is narrow."""
