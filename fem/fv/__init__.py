"""Cell-centred finite volumes."""
