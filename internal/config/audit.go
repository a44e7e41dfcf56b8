package config

import "time"

// Audit configures the record of what is wrong with rendered pages.
type Audit struct {
	Enabled bool          `key:"enabled" def:"true" is:"restart" help:"Check each render, and keep its facts and problems in problems.db, under storage.state_path."`
	Keep    time.Duration `key:"keep" def:"30d" min:"1s" help:"A page that has not been rendered for this long is forgotten, with its problems."`
	MaxSize int64         `key:"max_size" def:"1GiB" min:"1MiB" help:"Most disk space for it. Past that the pages rendered longest ago are forgotten."`
	Webhook string        `key:"webhook" is:"secret" check:"web_url" help:"A URL that gets a POST for each new group of problems."`
}
