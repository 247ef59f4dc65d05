"""A seeded campaign of random flights, each checked against invariants. See docs/campaign.md."""
