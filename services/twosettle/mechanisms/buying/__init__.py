"""What Tang and Jain's auctions for buying random power share: a generator's bid and two payment forms."""
