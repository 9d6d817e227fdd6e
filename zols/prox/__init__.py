"""Proximal operators: ``h(x)`` is the value and ``h.prox(v, step)`` the proximal point."""

from zols.prox._affine import Affine, HalfSpace
from zols.prox._check import check
from zols.prox._composed import Composed, TotalVariation
from zols.prox._custom import Custom
from zols.prox._groups import GroupL1, SparseGroupL1
from zols.prox._matrices import Nuclear, PSDCone, Symmetric
from zols.prox._nonconvex import L0, MCP, SCAD
from zols.prox._norms import L1, L2, ElasticNet, LInf, SortedL1
from zols.prox._orthogonal import Orthogonal
from zols.prox._pinball import Pinball
from zols.prox._rules import Blocks, Shift
from zols.prox._sets import Box, L1Ball, L2Ball, NonNegative, Simplex
from zols.prox._variation import TV1D

__all__ = [
    "L0",
    "L1",
    "L2",
    "MCP",
    "SCAD",
    "TV1D",
    "Affine",
    "Blocks",
    "Box",
    "Composed",
    "Custom",
    "ElasticNet",
    "GroupL1",
    "HalfSpace",
    "L1Ball",
    "L2Ball",
    "LInf",
    "NonNegative",
    "Nuclear",
    "Orthogonal",
    "PSDCone",
    "Pinball",
    "Shift",
    "Simplex",
    "SortedL1",
    "SparseGroupL1",
    "Symmetric",
    "TotalVariation",
    "check",
]
