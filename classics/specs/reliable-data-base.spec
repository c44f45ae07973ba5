# The reliable data base: Greif (1975), 5.1.

# (3) and (4). Making a data base writes its first values.
spec finds-the-last-write:
    forall r in "record-read":
        exists w in "record-written"
            where w.data_base = r.data_base and w.record = r.record and w.value = r.value
                and w precedes r:
            # Every other write of the record is before that one, or after the read.
            not exists x in "record-written"
                where x.data_base = r.data_base and x.record = r.record and x != w
                    and not x precedes w and not r precedes x
