"""Two holders with no dealer. They make what a dealer would deal, by oblivious transfer.

In one transfer a *sender* gets two random pads, and a *chooser* gets the pad that its secret bit
picks. The sender does not learn the bit, and the chooser does not learn the other pad.

    base.py       128 transfers from elliptic curves
    extension.py  any number of transfers from those, with a check against a cheating chooser
    products.py   from transfers to what is dealt for a `Multiply`
    tables.py     from transfers to what is dealt for a `LookUp`
    exchange.py   the order of all this, as one function from own masks to own shares
    roles.py      the holder's states around that function

Every key is drawn for one query and is dropped with it. Nothing is stored, so a restart, a restore
or a parallel query has nothing that it could use again. All transfers end before a mask meets a
secret, so a cheat that fails a check has attacked nothing but random numbers.

Only a federation without a dealer loads this folder. See docs/explanation/two-companies.md.
"""
