"""Drivers that take algorithms through problems."""
