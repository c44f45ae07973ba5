# What Courtois, Heymans and Parnas ask for: a read that arrives after a write has been announced
# waits for it. Greif (1975), 8.1.

spec announcement:
    forall w in "rw-announce", r in "rw-request"
        where r.rw = w.rw and r.op = "read" and w precedes r:
        forall begin in "rw-in" where begin.rw = r.rw and begin.ticket = r.ticket:
            exists end in "rw-out"
                where end.rw = w.rw and end.ticket = w.ticket and end precedes begin
