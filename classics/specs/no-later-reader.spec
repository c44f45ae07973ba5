# What their readers took them to ask for: a read that arrives after a write waits for it.
# Greif (1975), 8.3.

spec no-later-reader:
    forall w in "rw-request", r in "rw-request"
        where r.rw = w.rw and w.op = "write" and r.op = "read" and w precedes r:
        forall begin in "rw-in" where begin.rw = r.rw and begin.ticket = r.ticket:
            exists end in "rw-out"
                where end.rw = w.rw and end.ticket = w.ticket and end precedes begin
