"""The immune algorithms that the DTC paper compares with, and their mutation operators."""
