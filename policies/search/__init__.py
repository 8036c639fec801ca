"""The search for the placement of least expected cost, of ``madvm-plus`` and the value agents.

``policy`` gives a planner the forecasts and the prices in each slot. ``risk`` turns a host's summed
forecasts into its expected cost, and ``lookahead`` weighs ten later slots, from 2 to 72 ahead.
``goal`` finds a better placement, by ``balance`` and ``resize``; ``schedule`` makes the most
valuable of its moves that the cap allows. ``prices`` says what a move must save, ``pods`` divides a
large fleet, and ``start`` gives the initial placement.

Where VMs come and go, ``arrivals`` puts each where it adds the least expected cost. ``turnover``
learns how likely a VM of each age is to leave, so that such VMs move less, and remembers the
arrivals of 64 slots. If room for as many is worth the power, extra hosts are kept awake, with one
small, old VM on each. ``maintenance`` empties announced hosts.
"""
