"""Write the pickles that later releases must load. Run it with zols at commit ccdd397."""

import gzip
import pickle
import sys

import numpy as np
from scipy import sparse

import zols
from zols import losses, prox


def main():
    rng = np.random.default_rng(0)
    A, b, v = rng.standard_normal((12, 4)), rng.standard_normal(12), rng.standard_normal(4)
    groups = [[0, 1], [2, 3]]
    operators = [
        *(prox.L1([0.1, 0.2, 0.3, 0.0]), prox.ElasticNet(0.1, 0.2), prox.L2(0.1), prox.LInf(0.1)),
        *(prox.SortedL1([0.4, 0.3, 0.2, 0.1]), prox.TV1D(0.1), prox.Nuclear(0.1, (2, 2))),
        *(
            prox.GroupL1(0.1, groups),
            prox.GroupL1(0.1, 1, (2, 2)),
            prox.SparseGroupL1(0.1, 0.1, groups),
        ),
        *(prox.L0(0.01), prox.MCP(0.1), prox.SCAD(0.1), prox.Box(-0.1, 0.1), prox.NonNegative()),
        *(prox.L1Ball(0.2), prox.L2Ball(0.2), prox.Simplex(), prox.PSDCone((2, 2))),
        *(prox.HalfSpace(v, -1.0), prox.Affine(A[:2], b[:2]), prox.Shift(prox.L1(0.1), v)),
        prox.Affine(sparse.csr_array(A[:2]), b[:2]),
        prox.Blocks([(slice(2), prox.L1(0.1)), (3, prox.NonNegative())]),
        prox.Orthogonal(prox.L1(0.1), np.linalg.qr(A[:4])[0]),
        prox.Custom(prox.L1(0.1).prox, prox.L1(0.1), separable=True),
    ]
    models = [
        losses.LeastSquares(A, b, intercept=True),
        losses.LeastSquares(sparse.csr_array(A), b, sample_weight=np.arange(12)),
        losses.Huber(A, b, delta=0.5, ridge=0.1),
        losses.Poisson(A, np.arange(12) % 3, intercept=True),
        losses.Logistic(A, np.where(b > 0, "yes", "no"), ridge=0.1, intercept=True),
        losses.Multinomial(A, np.arange(12) % 3, ridge=0.1, intercept=True),
    ]
    points = [rng.standard_normal(loss.x_shape) for loss in models]
    h = prox.L1(0.05)
    result = zols.minimize(models[0], np.zeros(5), method="zo-lbfgs", history=True)
    stored = {
        "v": v,
        "operators": [(op, repr(op), op.prox(v, 0.5), op(op.prox(v, 0.5))) for op in operators],
        "losses": [
            (loss, x, loss(x), loss.grad(x), zols.minimize(loss, 0 * x, None, h, "zo-lbfgs").fun)
            for loss, x in zip(models, points, strict=True)
        ],
        "result": (result, result.hess_inv.todense()),
        "checkpoint": dict(zols.minimize(models[0], np.zeros(5), maxiter=3)),
        "path": zols.path(models[0], np.zeros(5), n_weights=3),
        "functions": (zols.minimize, zols.zo_agd, zols.zo_gd, zols.zo_lbfgs, zols.path, zols.plot),
    }
    with gzip.GzipFile(sys.argv[1], "wb", mtime=0) as file:
        pickle.dump(stored, file, protocol=4)


if __name__ == "__main__":
    main()
