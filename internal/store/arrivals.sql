-- When the outgoing messages were accepted. A row holds for the keys above those of
-- the row before. The last row always stays, so that no key is ever given out twice.
-- The time is not a column of messages, where SQLite can stream only the last column.
CREATE TABLE arrivals (last_key INTEGER PRIMARY KEY, at INTEGER NOT NULL);
