"""Maps: values with their own coordinates, read from the usual formats and resampled onto any grid."""
