"""From a formula and a frame to checked arrays under one row mask. Only this part knows patsy."""
