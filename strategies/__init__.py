"""Ready-made strategies, and the reading of strategies from text, tables and Python files."""

from adaptive import Fixed, Function, Table
from strategies.best_reply import BestReply
from strategies.formula import Formula
from strategies.kaitala import KaitalaNorm, ScaledNorm
from strategies.kokko import BroodRule
from strategies.norms import Linear, Logistic, Threshold
from strategies.parsing import parse
from strategies.tables import read_table

__all__ = [
    "BestReply",
    "BroodRule",
    "Fixed",
    "Formula",
    "Function",
    "KaitalaNorm",
    "Linear",
    "Logistic",
    "ScaledNorm",
    "Table",
    "Threshold",
    "parse",
    "read_table",
]
