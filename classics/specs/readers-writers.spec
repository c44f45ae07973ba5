# Of two operations of a program, one ends before the other begins, unless both are reads:
# Greif (1975), 5.2.

spec readers-writers:
    forall a, b in "rw-in" where a.rw = b.rw and a.ticket < b.ticket
        and (a.op = "write" or b.op = "write"):
        exists end in "rw-out" where end.rw = a.rw:
            end.ticket = a.ticket and end precedes b or end.ticket = b.ticket and end precedes a
