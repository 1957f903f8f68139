"""The immune algorithms that the DTC and T-Cell papers compare with, and their mutation operators."""
