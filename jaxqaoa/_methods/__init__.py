"""Ways to compute a quantity. Each offers `propose(request, budget)`; `choose` picks among them."""
