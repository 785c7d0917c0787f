"""What finite elements and finite volumes share: their interface, and data at quadrature points."""
