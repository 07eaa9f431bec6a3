"""The test of whether any rule can invade a resident, and the search for the best rule.

A rule is a strategy whose actions depend on cues. A rare mutant doesn't change the residents' orbit, so its best rule
is a problem of optimal control along that orbit:

- `action_values` and `reproductive_values` say what each action is worth at each state.
- `bound` takes the best action at every state, which gives the most that any rule can gain.
- `best_actions`, `table_fitting` and `family_search` build mutants that come as near to that bound as they can.
- `verdict` puts these together as the ESS test, and `best_reply_iteration` as the search behind `derive`.

Thresholds in this package are shares of the natural rate: the typical size of a species' growth rates in the model's
unit of time, which is 1 in a map.
"""
