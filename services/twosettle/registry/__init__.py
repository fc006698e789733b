"""What operators register: participants, meters, markets, auctions and keys. Every processor may read it."""
