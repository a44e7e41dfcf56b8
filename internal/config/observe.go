package config

// Log configures the gateway's own log.
type Log struct {
	Level   string     `key:"level" def:"info" enum:"debug,info,warn,error,dpanic,panic,fatal" help:"Least severe level that is written. The last three mean error."`
	Console ConsoleLog `key:"console" help:"The log on standard error."`
	File    FileLog    `key:"file" help:"The log in a file."`
}

// ConsoleLog configures the log on standard error.
type ConsoleLog struct {
	Enabled bool   `key:"enabled" def:"true" help:"Turns it on."`
	Format  string `key:"format" def:"text" enum:"text,console,json" help:"key=value text (console means the same) or JSON lines."`
	Level   string `key:"level" enum:"debug,info,warn,error,dpanic,panic,fatal" help:"Overrides log.level."`
}

// FileLog configures the log in a file.
type FileLog struct {
	Enabled  bool     `key:"enabled" help:"Turns it on."`
	Path     string   `key:"path" def:"pagekiln.log" check:"filled" help:"The file."`
	Format   string   `key:"format" def:"text" enum:"text,console,json" help:"key=value text (console means the same) or JSON lines."`
	Level    string   `key:"level" enum:"debug,info,warn,error,dpanic,panic,fatal" help:"Overrides log.level."`
	Rotation Rotation `key:"rotation" help:"When the file is set aside and a new one begun."`
}

// Rotation says when a log file is set aside.
type Rotation struct {
	MaxSize    int  `key:"max_size" def:"100" min:"1" is:"megabytes" help:"Size at which the file is rotated: a number of MiB, or a size."`
	MaxAge     int  `key:"max_age" def:"30" min:"0" is:"days" help:"Days that rotated files are kept. 0: for ever."`
	MaxBackups int  `key:"max_backups" def:"10" min:"0" help:"Rotated files that are kept. 0: all."`
	Compress   bool `key:"compress" help:"Gzip rotated files."`
}

// EventLogging configures the access log.
type EventLogging struct {
	File AccessLog `key:"file" help:"One line per request."`
}

// AccessLog configures the file with one line per request.
type AccessLog struct {
	Enabled  bool     `key:"enabled" help:"Turns it on."`
	Path     string   `key:"path" def:"access.log" check:"filled" help:"The file, or - for standard output."`
	Template string   `key:"template" def:"{timestamp}\t{url}\t{status_code}\t{source}" check:"template" help:"The line, with fields in braces; monitoring.md lists them."`
	Rotation Rotation `key:"rotation" help:"When the file is set aside and a new one begun."`
}

// Metrics configures the Prometheus endpoint.
type Metrics struct {
	Enabled   bool   `key:"enabled" def:"true" help:"Serve metrics."`
	Listen    string `key:"listen" check:"listen" help:"A listener for metrics alone, beside the admin listener."`
	Path      string `key:"path" def:"/metrics" check:"path" help:"Where metrics are served."`
	Namespace string `key:"namespace" def:"pagekiln" check:"metric" help:"Prefix of every metric's name."`
}
