"""What everything else is built on: grids, states, linear operators, minimisers, units and times."""
