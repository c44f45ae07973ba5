# What the fair semaphore adds to semaphore.spec: Greif (1975), 7.1 (c).

spec ps-go-in-order:
    forall p, q in requests where p.op = "P" and q.op = "P" and p.entry precedes q.entry:
        p.join before q.join or p.cancel before q.join
