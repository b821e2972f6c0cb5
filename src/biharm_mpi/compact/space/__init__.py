"""The scheme's data, spread over ranks: volumes and faces in the modes, coefficients and boundary terms."""
