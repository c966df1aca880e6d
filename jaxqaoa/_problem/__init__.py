"""Cost functions: immutable, and validated on the way in."""
