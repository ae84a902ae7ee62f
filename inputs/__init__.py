"""What users write, read with care: text files, quantities, TOML tables and chemical names."""
