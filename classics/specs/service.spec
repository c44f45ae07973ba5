# The rest of what 5.2 asks of a writer-priority data base: Greif (1975), 5.4.

spec write-ordering:
    forall a, b in "rw-announce" where a.rw = b.rw and a precedes b:
        forall begin in "rw-in" where begin.rw = b.rw and begin.ticket = b.ticket:
            exists end in "rw-out"
                where end.rw = a.rw and end.ticket = a.ticket and end precedes begin

# Fairness to writes. In a run that ends, the writes come to an end, and so the reads are served too.
spec all-are-served:
    forall r in "rw-request": exists end in "rw-out" where end.rw = r.rw and end.ticket = r.ticket
