"""Lagged moments, small linear algebra, false discovery control and the Network result."""
