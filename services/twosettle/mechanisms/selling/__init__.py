"""What the two auctions that sell one generator's random output share."""
