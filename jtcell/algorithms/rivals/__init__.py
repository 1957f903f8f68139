"""The algorithms that the T-Cell family is compared with, and the parts that they are assembled from."""

RECONSTRUCTED = "{} is a reconstruction, not its authors' program."


def outline_note(original: str) -> str:
    """For an algorithm of which its sources give only an outline."""
    return (
        f"{original}-style is a reconstruction from an outline, with our own operators and settings. "
        "Its results say nothing about the original."
    )
