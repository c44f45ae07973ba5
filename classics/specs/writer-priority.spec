# No read gets in while a write has been announced and has not ended: Greif (1975), 5.2. Of a
# serializer, whose entry is the announcement, this says what the named `writer-priority` does.

spec writer-priority:
    forall w in "rw-announce", r in "rw-in" where r.rw = w.rw and r.op = "read" and w precedes r:
        exists end in "rw-out" where end.rw = w.rw and end.ticket = w.ticket and end precedes r
