# The cell: Greif (1975), 3.2. That every message is answered is the axiom `answered`.

# (3) and (4). Making a cell stores its first contents.
spec finds-what-was-stored-last:
    forall f in "cell-found":
        exists s in "cell-stored" where s.cell = f.cell and s.value = f.value and s precedes f:
            not exists t in "cell-stored" where t.cell = f.cell and s precedes t and t precedes f

# Goodman (1976), chapter 3: no update comes between the two halves of an instruction. These
# rules have no arithmetic, so they do not check the sum that add-constant stores.
spec instructions-are-indivisible:
    forall f in "cell-found" where f.op != "contents":
        exists s in "cell-stored" where s.by = f.by and s.cell = f.cell and f precedes s:
            (f.op = "test-and-set" implies s.value = "1") and
            not exists t in "cell-stored" where t.cell = f.cell and f precedes t and t precedes s
