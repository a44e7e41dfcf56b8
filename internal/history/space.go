package history

import (
	"fmt"
	"time"

	"github.com/pagekiln/pagekiln/internal/config"
	"github.com/pagekiln/pagekiln/internal/history/sqlfile"
)

// limits is what the settings allow, beside the file's Room.
type limits struct {
	keep      time.Duration
	sitemaps  int64 // bytes, for the pages of all hosts' sitemaps
	blockRows int64 // smaller blocks are joined
}

func limitsOf(c config.History) limits {
	room := sqlfile.RoomOf(c.MaxSize)
	return limits{keep: c.Keep, sitemaps: room.Database / 4, blockRows: min(room.Step/256, 2048)}
}

var errNoRoom = fmt.Errorf("%w within crawlers.history.max_size: raise it", sqlfile.ErrNoRoom)

// grow runs a transaction that adds to the file. It first tidies until there is room.
func (f *file) grow(add func()) error {
	for !f.HasRoom() && f.Err == nil {
		worked, err := f.tidy()
		if err != nil {
			return err
		}
		if !worked {
			return errNoRoom
		}
	}
	return f.transact(add)
}
