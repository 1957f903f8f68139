"""The algorithms that the T-Cell family is compared with, and the parts that they are assembled from."""

RECONSTRUCTED = "{} is a reconstruction, not its authors' program."
