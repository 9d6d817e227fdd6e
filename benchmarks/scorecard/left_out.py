"""Which problems of the larger collections are left out, so that the whole takes minutes."""

# Each takes several seconds, and is one of NIST's regressions too. The last has no minimum.
CUTEST = (
    *("MEYER3", "MGH09LS", "MGH10LS", "MGH10SLS", "MGH17LS", "MGH17SLS", "OSBORNEA", "ROSZMAN1LS"),
    "n10FOLDTRLS",
)
# Each takes from 5 to 50 seconds.
CONSTRAINED = ("LEWISPOL", "LUKVLI1", "SINROSNB", "SPINOP")
PLANTED = (113, 173, 188)
PROGRAMS: tuple[str, ...] = ()
