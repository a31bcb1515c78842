"""Delta and Iceberg tables: which files, columns and rows make up one snapshot."""
