"""What training improves and sweeps draw: `<C>`, a statistic of the cost, or a function of the user's."""
