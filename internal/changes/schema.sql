-- changes.db. A url_hash is the XXHash64 of a normalised URL, as a signed number.

CREATE TABLE pages (
  host     INTEGER NOT NULL,
  url_hash INTEGER NOT NULL,
  expires  INTEGER NOT NULL, -- Unix seconds; when the file is full, the earliest go
  record   BLOB    NOT NULL,
  PRIMARY KEY (host, url_hash)
) STRICT, WITHOUT ROWID;
CREATE INDEX pages_by_expiry ON pages (expires);

-- The URLs that wait to be submitted to IndexNow.
CREATE TABLE queue (
  host       INTEGER NOT NULL,
  site       TEXT    NOT NULL, -- scheme://authority
  url        TEXT    NOT NULL,
  url_hash   INTEGER NOT NULL,
  queued     INTEGER NOT NULL, -- Unix nanoseconds
  may_be_old INTEGER NOT NULL, -- it is here for its first render
  PRIMARY KEY (host, site, url)
) STRICT, WITHOUT ROWID;

CREATE TABLE queue_sizes (
  host INTEGER NOT NULL,
  site TEXT    NOT NULL,
  urls INTEGER NOT NULL,
  PRIMARY KEY (host, site)
) STRICT, WITHOUT ROWID;
CREATE TRIGGER queued AFTER INSERT ON queue BEGIN
  INSERT INTO queue_sizes VALUES (new.host, new.site, 1) ON CONFLICT DO UPDATE SET urls = urls + 1;
END;
CREATE TRIGGER dequeued AFTER DELETE ON queue BEGIN
  UPDATE queue_sizes SET urls = urls - 1 WHERE host = old.host AND site = old.site;
  DELETE FROM queue_sizes WHERE host = old.host AND site = old.site AND urls = 0;
END;

-- The pages that a host's sitemaps had when its key was set, once for each scheme.
CREATE TABLE old_pages (
  host     INTEGER NOT NULL,
  url_hash INTEGER NOT NULL,
  PRIMARY KEY (host, url_hash)
) STRICT, WITHOUT ROWID;

-- The hosts whose old_pages are complete.
CREATE TABLE sitemaps_read (host INTEGER PRIMARY KEY) STRICT;

PRAGMA user_version = 1;
