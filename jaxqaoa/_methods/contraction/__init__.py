"""Sums of products over binary variables: an order of contraction, and a program that follows it."""
