"""What the user states: faces, loads, the equation or the plate, problem files and the built-in cases."""
