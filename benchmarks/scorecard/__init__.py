"""The default call on a fixed spread of problems, beside a stored baseline.

``sets`` says what runs, ``calls`` makes one run, ``judges`` says whether its verdict was true,
``workers`` shares the runs among processes, ``baseline`` stores them, and ``report`` compares.
To look into one run, in this process::

    from benchmarks.scorecard import find

    run = find("nist+row/MGH10/1/jac", nist="FOLDER")
    record, result = run.execute(disp=True)  # Options go to zols.minimize.
    arguments = run.pose().arguments
"""

from benchmarks.scorecard.sets import find

__all__ = ["find"]
