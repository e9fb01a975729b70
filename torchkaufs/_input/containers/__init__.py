"""What X may come in: tables, stored or masked arrays, and loaders."""
