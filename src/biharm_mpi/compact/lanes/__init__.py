"""The transforms of the five bases, compiled with one line in each lane of the processor's vectors."""
