# The protected data base: Greif (1975), 4.2 and 4.3.

# (b) The exit of an earlier request is required for the entrance of a later one.
spec in-turn:
    forall p in "cons-protection":
        forall a, b in requests where a.at = p.place and a.entry precedes b.entry:
            a.leave before b.join

# (a), and fairness: whoever does not give up is served.
spec all-are-served:
    forall p in "cons-protection":
        forall r in requests where r.at = p.place and r.entry happens:
            r.join happens or r.give-up happens
