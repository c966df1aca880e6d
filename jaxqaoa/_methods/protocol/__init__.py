"""All that the rest of the package knows of a method.

A `Method` answers a `Request` with a `Proposal`, which builds a `Kernel`.
"""
