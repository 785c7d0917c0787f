"""VeriFEM."""
