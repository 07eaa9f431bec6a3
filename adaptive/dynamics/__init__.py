"""Maps, flows and delays: where a community ends up."""
