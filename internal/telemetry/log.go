package telemetry

import (
	"cmp"
	"context"
	"fmt"
	"io"
	"log/slog"
	"os"
	"path/filepath"
	"sync/atomic"

	"gopkg.in/natefinch/lumberjack.v2"

	"github.com/pagekiln/pagekiln/internal/config"
)

// logOutput is where the log goes at present.
type logOutput struct {
	handler atomic.Pointer[slog.MultiHandler]
	file    *lumberjack.Logger // guarded by Recorder.reloading
}

func (o *logOutput) apply(c *config.Config, console io.Writer, hidden *secrets) {
	var handlers []slog.Handler
	add := func(w io.Writer, format, level string) {
		options := &slog.HandlerOptions{Level: levelOf(cmp.Or(level, c.Log.Level)), ReplaceAttr: hidden.hideIn}
		if format == "json" {
			handlers = append(handlers, slog.NewJSONHandler(w, options))
		} else {
			handlers = append(handlers, slog.NewTextHandler(w, options))
		}
	}
	if c.Log.Console.Enabled {
		add(console, c.Log.Console.Format, c.Log.Console.Level)
	}
	old := o.file
	if file := c.Log.File; file.Enabled {
		o.file = rotatingFile(old, file.Path, file.Rotation)
		add(o.file, file.Format, file.Level)
	}
	o.handler.Store(slog.NewMultiHandler(handlers...))
	if old != nil {
		_ = old.Close() // nothing is buffered; its next write opens the path afresh
	}
}

func (o *logOutput) close() error {
	if o.file == nil {
		return nil
	}
	return o.file.Close()
}

func levelOf(name string) slog.Level {
	var level slog.Level
	if level.UnmarshalText([]byte(name)) != nil {
		return slog.LevelError // dpanic, panic and fatal
	}
	return level
}

// rotatingFile returns a writer for the file. It reuses old where that fits, because
// each lumberjack.Logger keeps a goroutine for good.
func rotatingFile(old *lumberjack.Logger, path string, r config.Rotation) *lumberjack.Logger {
	if old != nil && old.Filename == path && r == (config.Rotation{MaxSize: old.MaxSize, MaxAge: old.MaxAge, MaxBackups: old.MaxBackups, Compress: old.Compress}) {
		return old
	}
	return &lumberjack.Logger{Filename: path, MaxSize: r.MaxSize, MaxAge: r.MaxAge, MaxBackups: r.MaxBackups, Compress: r.Compress}
}

func checkWritable(key, path string, wanted bool) error {
	if !wanted {
		return nil
	}
	if err := os.MkdirAll(filepath.Dir(path), 0o755); err != nil {
		return fmt.Errorf("%s: %w", key, err)
	}
	f, err := os.OpenFile(path, os.O_WRONLY|os.O_APPEND|os.O_CREATE, 0o640)
	if err != nil {
		return fmt.Errorf("%s: %w", key, err)
	}
	return f.Close()
}

// switchHandler sends each record to the present output, so that loggers which
// were handed out before a reload follow it.
type switchHandler struct {
	output *logOutput
	derive func(slog.Handler) slog.Handler // the WithAttrs and WithGroup calls so far
}

func (h switchHandler) Enabled(ctx context.Context, level slog.Level) bool {
	return h.output.handler.Load().Enabled(ctx, level)
}

func (h switchHandler) Handle(ctx context.Context, r slog.Record) error {
	return h.on(h.output.handler.Load()).Handle(ctx, r)
}

func (h switchHandler) on(base slog.Handler) slog.Handler {
	if h.derive == nil {
		return base
	}
	return h.derive(base)
}

func (h switchHandler) WithAttrs(attrs []slog.Attr) slog.Handler {
	return switchHandler{h.output, func(base slog.Handler) slog.Handler { return h.on(base).WithAttrs(attrs) }}
}

func (h switchHandler) WithGroup(name string) slog.Handler {
	return switchHandler{h.output, func(base slog.Handler) slog.Handler { return h.on(base).WithGroup(name) }}
}
