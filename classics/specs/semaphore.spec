# The binary semaphore, fair or not: Greif (1975), 7.1 and 7.3. A P gets through when it joins. One
# that was dropped before it noticed has no `resource-request`, and has locked nothing.

# (a)
spec every-v-completes:
    forall v in requests where v.op = "V": v.join happens and not v.guarantee happens

# (c) A P locks the gate until a V that comes after it. So Vs are not saved up.
spec one-p-for-each-v:
    forall p in requests where p.op = "P" and p.resource-request happens:
        (not exists q in requests
            where q.op = "P" and q.resource-request happens and p.join precedes q.join)
        or exists v in requests where v.op = "V" and p.join precedes v.entry:
            not exists q in requests
                where q.op = "P" and q.resource-request happens
                    and p.join precedes q.join and q.join precedes v.entry

# (b) and (c): a P waits only while the gate is locked.
spec an-open-gate-lets-one-in:
    forall r in requests where r.op = "P" or r.op = "V":
        (not exists w in requests
            where w.op = "P" and w.entry precedes r.entry
                and not w.join precedes r.entry and not w.cancel precedes r.entry)
        or exists p in requests where p.op = "P" and p.join precedes r.entry:
            not exists v in requests
                where v.op = "V" and p.join precedes v.entry and v.entry precedes r.entry

# (c) Nor is a wake-up lost: after a V that finds a P waiting, a P is the next to go.
spec a-v-releases-a-waiter:
    forall v in requests where v.op = "V":
        (not exists w in requests
            where w.op = "P" and w.entry precedes v.entry
                and not w.join precedes v.entry and not w.cancel precedes v.entry)
        or exists p in requests where p.op = "P" and v.entry precedes p.join:
            not exists r in requests where v.entry precedes r.entry and r.entry precedes p.join
