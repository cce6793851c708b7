-- The tables of format version 1. Version 2 adds arrivals.sql. Times are Unix milliseconds.
--
-- These tables hold one client's session. In version 2, the file of a bridge has all of them
-- a second time, with to_ before each name, for its destination. So one commit serves both ends.
-- Such a file is known by its table "bridge", which holds the flags that the bridge remembers.

CREATE TABLE session (
	one            INTEGER PRIMARY KEY CHECK (one = 1),
	created        INTEGER NOT NULL,
	broker         TEXT NOT NULL,
	client_id      TEXT NOT NULL,
	protocol       INTEGER NOT NULL, -- 0 until a broker has accepted one
	expiry         INTEGER NOT NULL, -- seconds asked for
	granted_expiry INTEGER NOT NULL,
	held           INTEGER NOT NULL,
	unsure         INTEGER NOT NULL,
	unsettled      TEXT NOT NULL,
	last_seen      INTEGER NOT NULL
);

CREATE TABLE settings (position INTEGER PRIMARY KEY, name TEXT NOT NULL, value BLOB NOT NULL);

CREATE TABLE subscriptions (
	position            INTEGER PRIMARY KEY,
	filter              TEXT NOT NULL,
	wanted              INTEGER NOT NULL, -- 0 until the broker confirms its removal
	qos                 INTEGER NOT NULL,
	no_local            INTEGER NOT NULL,
	retain_as_published INTEGER NOT NULL,
	retain_handling     INTEGER NOT NULL,
	confirmed           INTEGER NOT NULL,
	granted             INTEGER NOT NULL
);

-- What changes with every batch, packed so that a commit writes few pages.
-- codec.go has the layouts.
CREATE TABLE progress (
	one      INTEGER PRIMARY KEY CHECK (one = 1),
	batches  INTEGER NOT NULL, -- written to an output file and committed
	held_ids BLOB NOT NULL,
	echoes   BLOB NOT NULL,
	flows    BLOB NOT NULL
);
INSERT INTO progress VALUES (1, 0, x'', x'', x'');

-- Outgoing messages in order. Those without a flow are the outbox.
CREATE TABLE messages (
	key        INTEGER PRIMARY KEY,
	topic      TEXT NOT NULL,
	qos        INTEGER NOT NULL,
	retain     INTEGER NOT NULL,
	properties BLOB NOT NULL, -- as on the wire
	payload    BLOB NOT NULL
);

CREATE TABLE history (
	position INTEGER PRIMARY KEY,
	at       INTEGER NOT NULL,
	protocol INTEGER NOT NULL,
	present  INTEGER NOT NULL,
	verdict  TEXT NOT NULL,
	action   TEXT NOT NULL
);
