"""The T-Cell family, and the cells, codes and operators that its members share."""
