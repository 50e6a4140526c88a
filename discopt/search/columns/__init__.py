"""Few rows and very many columns: pricing, and dives on the relaxation."""
