-- Version 1 of problems.db. Times are Unix microseconds. A "page" is the hash of a host's id and a URL.

-- What is known of one page in one dimension. The lists of problems are JSON.
CREATE TABLE renders (
  id          INTEGER PRIMARY KEY,
  page        INTEGER NOT NULL,
  dim         INTEGER NOT NULL,
  host_id     INTEGER NOT NULL,
  sequence    INTEGER NOT NULL, -- rises with each change here; peers follow it
  rendered_at INTEGER NOT NULL, -- of the latest render
  facts_at    INTEGER NOT NULL, -- of the latest that gave facts, or 0
  changed_at  INTEGER NOT NULL, -- of the latest that changed its facts or its links
  standing    INTEGER NOT NULL, -- 0 for an ordinary page; else 4 * status, + 2 if it says "not found", + 1 if noindex
  title       INTEGER NOT NULL, -- a hash of host, dimension and title; 0 if it can be no page's twin
  path_length INTEGER NOT NULL, -- the length of its URL; 0 unless it asks to be indexed under that
  url         TEXT NOT NULL,
  facts       TEXT NOT NULL,
  own         TEXT NOT NULL,    -- the problems of the render at facts_at
  failure     TEXT NOT NULL,    -- those of a later render that gave no facts
  across      TEXT NOT NULL,    -- those that need other pages
  watched     BLOB,             -- the pages that those depend on, beside links: its canonical, or its chain of redirects
  links       BLOB,             -- pages, 8 big-endian bytes each
  UNIQUE (page, dim)
);
CREATE INDEX renders_by_sequence ON renders (sequence);
CREATE INDEX renders_by_age ON renders (rendered_at);
CREATE INDEX renders_by_title ON renders (title, path_length, page) WHERE title != 0;
CREATE INDEX renders_apart ON renders (host_id, page, dim) WHERE standing != 0;
CREATE INDEX renders_by_path ON renders (host_id, path_length, page) WHERE path_length != 0;

-- Finds the renders that depend on a page. Row 2n holds the links of render n, and row 2n+1 what it watches.
-- An ordinary index would be larger, and would change a page of the file for every link.
CREATE VIRTUAL TABLE dependents USING fts5 (pages, content = '', contentless_delete = 1, detail = none, tokenize = ascii);
-- It is merged a little at each change, by the writer: FTS5's own merges come in bursts too large for a small max_size.
INSERT INTO dependents (dependents, rank) VALUES ('pgsz', 1000), ('automerge', 0), ('usermerge', 8), ('crisismerge', 200);

-- The renders that must be judged again.
CREATE TABLE due (id INTEGER PRIMARY KEY, render INTEGER NOT NULL UNIQUE);

CREATE TABLE sitemap (host_id INTEGER, page INTEGER, read_at INTEGER NOT NULL, PRIMARY KEY (host_id, page)) WITHOUT ROWID;

-- The open problems: those of all a page's dimensions, each once.
CREATE TABLE problems (
  id       INTEGER PRIMARY KEY,
  page     INTEGER NOT NULL,
  group_id INTEGER NOT NULL,
  muted    INTEGER NOT NULL,
  since    INTEGER NOT NULL,
  url      TEXT NOT NULL,
  detail   TEXT NOT NULL,
  UNIQUE (page, group_id)
);
CREATE INDEX problems_by_url ON problems (group_id, muted, url);
CREATE INDEX problems_by_age ON problems (group_id, muted, since);

CREATE TABLE groups (
  id        INTEGER PRIMARY KEY, -- a hash of host, kind and cause
  host_id   INTEGER NOT NULL,
  kind      TEXT NOT NULL,
  cause     TEXT NOT NULL,
  pages     INTEGER NOT NULL DEFAULT 0, -- that are not muted
  news_at   INTEGER NOT NULL DEFAULT 0, -- since when it waits for the webhook, or 0
  announced INTEGER NOT NULL DEFAULT 0,
  closed_at INTEGER NOT NULL DEFAULT 0  -- when the last problem of an announced group closed, or 0
);
CREATE INDEX groups_open ON groups (kind, id) WHERE pages > 0;
CREATE INDEX groups_news ON groups (news_at) WHERE news_at != 0;
CREATE INDEX groups_closed ON groups (closed_at) WHERE closed_at != 0;

-- How far this node has followed each other node's sequence, and a hash of the hosts that it took entries for.
CREATE TABLE peers (eg_id TEXT PRIMARY KEY, sequence INTEGER NOT NULL, hosts INTEGER NOT NULL) WITHOUT ROWID;

CREATE TABLE file (created_at INTEGER NOT NULL);
INSERT INTO file VALUES (unixepoch() * 1000000);

PRAGMA user_version = 1;
