"""The algorithms that the T-Cell family is compared with, and the parts that they are assembled from."""

RECONSTRUCTED = "SMESD, RIGA-elit, dRepairRIGA and DDECv are reconstructions, not their authors' programs."


def outline_note(original: str) -> str:
    """For an algorithm of which its sources give only an outline."""
    return (
        f"{original}-style is a reconstruction from an outline, with our own operators and settings. "
        "Its results say nothing about the original."
    )
