"""Checking a live port: its protocol, the equation that it solves, and its random numbers."""
