"""The ESS test against all rules, and the search for the best rule."""
