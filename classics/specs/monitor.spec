# Hoare's monitor: Greif (1975), 6.2 and A.4. A process gets a ticket each time that it queues,
# outside or on a condition.

# (2) and (3): the next one is admitted only after a wait, a signal or the end of a procedure.
spec one-inside:
    forall a in "monitor-admitted":
        (not exists b in "monitor-admitted" where b.monitor = a.monitor and a precedes b)
        or exists r in "monitor-released" where r.monitor = a.monitor and r.ticket = a.ticket:
            not exists b in "monitor-admitted"
                where b.monitor = a.monitor and a precedes b and not r precedes b

# (1) to (3), and (a): each queue is served in order.
spec in-order:
    forall q in "monitor-queued", b in "monitor-admitted"
        where q.monitor = b.monitor and q.queue = b.queue and q.ticket < b.ticket:
        exists a in "monitor-admitted"
            where a.monitor = q.monitor and a.ticket = q.ticket and a precedes b

spec all-get-in:
    forall q in "monitor-queued" where q.queue = "(outside)":
        exists a in "monitor-admitted" where a.monitor = q.monitor and a.ticket = q.ticket

# (a) A waiter goes on only straight after a signal.
spec only-a-signal-ends-a-wait:
    forall a in "monitor-admitted" where a.queue != "(outside)":
        exists s in "monitor-released"
            where s.monitor = a.monitor and s.signal = a.queue and s precedes a:
            not exists b in "monitor-admitted"
                where b.monitor = a.monitor and s precedes b and b precedes a

# (b) If anyone waits on the condition, nobody else comes between its signal and one of them.
spec a-signal-hands-over:
    forall s in "monitor-released" where s.signal happens:
        (not exists q in "monitor-queued"
            where q.monitor = s.monitor and q.queue = s.signal and q precedes s:
                not exists a in "monitor-admitted"
                    where a.monitor = q.monitor and a.ticket = q.ticket and a precedes s)
        or exists a in "monitor-admitted"
            where a.monitor = s.monitor and a.queue = s.signal and s precedes a:
            not exists b in "monitor-admitted"
                where b.monitor = s.monitor and s precedes b and b precedes a
