"""Product mixers at any depth and size.

Branches of the light cones are messages, and cores are contracted.
"""
