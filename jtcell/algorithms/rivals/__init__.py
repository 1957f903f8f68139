"""The algorithms that the T-Cell family is compared with, and the parts that they are assembled from."""

RECONSTRUCTED = "SMESD, RIGA-elit, dRepairRIGA and DDECv are reconstructions, not their authors' programs."
