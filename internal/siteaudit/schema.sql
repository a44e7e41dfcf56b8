-- One audit's working file. It is deleted afterwards, so it needs no journal and no version.
PRAGMA journal_mode = OFF;
PRAGMA synchronous = OFF;
PRAGMA locking_mode = EXCLUSIVE;

-- Every URL that was met.
CREATE TABLE urls (
  url      TEXT PRIMARY KEY,  -- normalised
  address  TEXT NOT NULL,     -- as it was first written
  found_on TEXT NOT NULL,     -- a page's URL, 'sitemap', or '' for the start
  turn     INTEGER NOT NULL,  -- the lowest is asked for first
  state    TEXT NOT NULL      -- 'waiting', 'asked', 'done', or why it was left out
) WITHOUT ROWID;
CREATE INDEX urls_by_turn ON urls (state, turn);

-- In the tables below, saved is 1 for the rows of the saved run, whose URLs are moved to this site.
CREATE TABLE pages (
  saved   INTEGER NOT NULL,
  url     TEXT NOT NULL,
  title   TEXT NOT NULL,
  checked INTEGER NOT NULL, -- it has an answer, and no failed or degraded render hides its other problems
  loss    REAL NOT NULL,    -- report.Page.Loss
  page    TEXT NOT NULL,    -- a report.Page as JSON
  PRIMARY KEY (saved, url)
);
CREATE INDEX pages_by_title ON pages (saved, title);
CREATE INDEX pages_by_loss ON pages (saved, loss DESC, url);

CREATE TABLE problems (
  saved    INTEGER NOT NULL,
  rank     INTEGER NOT NULL, -- of the kind, in audit.Kinds
  kind     TEXT NOT NULL,
  severity TEXT NOT NULL,
  cause    TEXT NOT NULL,
  url      TEXT NOT NULL,
  detail   TEXT NOT NULL,
  change   TEXT NOT NULL DEFAULT '', -- a report.Change, once the runs have been compared
  PRIMARY KEY (saved, rank, cause, url)
) WITHOUT ROWID;
CREATE INDEX problems_by_url ON problems (saved, url);
