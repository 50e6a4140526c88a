"""`Program`, its structure and its presolve: frozen arrays that know nothing of expressions."""
