-- Version 1 of history.db. Times are Unix microseconds. docs/formats.md describes the blobs.

CREATE TABLE visit_rows (
  id      INTEGER PRIMARY KEY, -- in the order of writing
  time    INTEGER,
  url     INTEGER, -- texts.id
  agent   INTEGER, -- texts.id
  kind    INTEGER, -- kinds.id
  took    INTEGER, -- microseconds
  network TEXT     -- of an impostor
);

-- The id is a hash. It is not the rowid, so that texts of one age lie together and their pages fall free together.
CREATE TABLE texts (id INTEGER NOT NULL UNIQUE, text TEXT NOT NULL);

CREATE TABLE kinds (
  id INTEGER PRIMARY KEY,
  host_id INTEGER, dimension_id INTEGER, status INTEGER, is_page INTEGER, cost_render INTEGER,
  crawler TEXT, purpose TEXT, verdict TEXT, source TEXT, cache TEXT, tier TEXT, reason TEXT,
  UNIQUE (host_id, dimension_id, status, is_page, cost_render, crawler, purpose, verdict, source, cache, tier, reason)
);

-- Runs of visit_rows, packed for scanning.
CREATE TABLE blocks (last_row INTEGER PRIMARY KEY, oldest INTEGER, newest INTEGER, agents BLOB, networks BLOB, records BLOB);
CREATE INDEX blocks_by_time ON blocks (newest, oldest);

-- The last row that was written, and the last that is in a block of full size.
CREATE TABLE progress (last_row INTEGER, last_joined INTEGER);
INSERT INTO progress VALUES (0, 0);

-- Visits that were counted, but have no row.
CREATE TABLE dropped (
  hour INTEGER, kind INTEGER, visits INTEGER, took INTEGER, oldest INTEGER, newest INTEGER,
  PRIMARY KEY (hour, kind)
) WITHOUT ROWID;

-- read_at names the reading whose pages count. The rest of the row tells of the last try.
CREATE TABLE sitemap_readings (
  host_id INTEGER PRIMARY KEY, read_at INTEGER, listed INTEGER, bytes INTEGER, flawless INTEGER,
  tried_at INTEGER, failed INTEGER, sitemaps TEXT, problems TEXT
);
CREATE TABLE sitemap_pages (id INTEGER PRIMARY KEY AUTOINCREMENT, host_id INTEGER, read_at INTEGER, urls BLOB);
CREATE INDEX sitemap_pages_by_reading ON sitemap_pages (host_id, read_at);

-- The other gateways that this node has known.
CREATE TABLE gateways (eg_id TEXT PRIMARY KEY, last_seen INTEGER) WITHOUT ROWID;

CREATE VIEW visits AS
SELECT v.id, strftime('%Y-%m-%dT%H:%M:%fZ', v.time / 1000 / 1000.0, 'unixepoch') AS time,
  k.crawler, k.purpose, k.verdict, u.text AS url, k.status, k.source, k.cache, k.tier, k.reason,
  v.took / 1000.0 AS took_ms, k.is_page, k.cost_render, k.host_id, k.dimension_id, a.text AS user_agent, v.network
FROM visit_rows v
LEFT JOIN kinds k ON k.id = v.kind
LEFT JOIN texts u ON u.id = v.url
LEFT JOIN texts a ON a.id = v.agent;

PRAGMA user_version = 1;
