"""Close guaranteed bounds on the unserved energy of one area with storage. See docs/guarantees.md, "One area"."""
