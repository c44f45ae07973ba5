# Of any two operations of a program, one ends before the other begins: Greif (1975), 4.1.

spec mutual-exclusion:
    forall a, b in "rw-in" where a.rw = b.rw and a.ticket < b.ticket:
        exists end in "rw-out" where end.rw = a.rw:
            end.ticket = a.ticket and end precedes b or end.ticket = b.ticket and end precedes a
