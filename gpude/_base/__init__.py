"""What every layer uses: argument checks, type names, statuses and columns of per-run arrays."""
