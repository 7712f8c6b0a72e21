-- Format version 1, which is frozen: any change needs a new version, and a way up from this one.
-- Money is in fen. Times are BCD, as on the wire.
CREATE TABLE entries (
    id               INTEGER PRIMARY KEY AUTOINCREMENT,
    aid              BLOB    NOT NULL,
    issuer           BLOB    NOT NULL,
    serial           BLOB    NOT NULL,
    key_index        INTEGER NOT NULL,
    type             INTEGER NOT NULL,
    amount           INTEGER NOT NULL,
    terminal         BLOB    NOT NULL,
    time             BLOB    NOT NULL,
    balance_before   INTEGER NOT NULL,
    counter          INTEGER NOT NULL,
    overdraft_limit  INTEGER NOT NULL,
    key_version      INTEGER NOT NULL,
    algorithm        INTEGER NOT NULL,
    random           BLOB    NOT NULL,
    card_mac1        BLOB,
    terminal_seq     INTEGER,
    repeats_sequence INTEGER NOT NULL,
    reference        TEXT,
    state            TEXT    NOT NULL DEFAULT 'pending',
    reason           TEXT,
    tac              BLOB,
    resolution       TEXT
) STRICT;

CREATE UNIQUE INDEX sequences ON entries (terminal, terminal_seq) WHERE repeats_sequence = 0;
CREATE INDEX pending ON entries (serial) WHERE state = 'pending';
CREATE INDEX sales ON entries (reference) WHERE reference IS NOT NULL;
