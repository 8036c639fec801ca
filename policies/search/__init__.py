"""The search for the placement of least expected cost, of ``madvm-plus`` and the value agents."""
