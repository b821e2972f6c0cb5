"""Results as maps and tables: one module for each format, which one rank writes slab by slab and reads back."""
