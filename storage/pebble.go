package storage

import (
	"fmt"
	"time"

	"github.com/cockroachdb/pebble/v2"
	"github.com/cockroachdb/pebble/v2/bloom"
	"github.com/cockroachdb/pebble/v2/vfs"
	"github.com/rs/zerolog"
)

const (
	// bloomBitsPerKey lets about one lookup of an absent key in a hundred read a table.
	bloomBitsPerKey = 10
	// separateFrom is the size from which a record lives in a blob file, where
	// compactions need not copy it and lookups of its neighbours need not read it.
	separateFrom = 1 << 10
	minTableSize = 2 << 20
)

func pebbleOptions(fsys vfs.FS, lock *pebble.Lock, b budget, log zerolog.Logger) *pebble.Options {
	opts := &pebble.Options{
		FS:                          fsys,
		Lock:                        lock,
		FormatMajorVersion:          pebble.FormatValueSeparation,
		CacheSize:                   b.pebbleCache,
		MemTableSize:                uint64(b.memtable),
		MemTableStopWritesThreshold: 3,
		Logger:                      pebbleLog{log},
		EventListener: &pebble.EventListener{
			// By default this is fatal. To a cache it is a miss, which the reader logs.
			DataCorruption: func(info pebble.DataCorruptionInfo) {
				log.Debug().Str("file", info.Path).Msg("pebble found a corrupt block")
			},
		},
	}
	for level := range opts.Levels {
		opts.Levels[level].FilterPolicy = bloom.FilterPolicy(bloomBitsPerKey)
		// A table's filter is read and cached whole, so tables must not grow
		// with their level until their filters no longer fit the block cache.
		opts.TargetFileSizes[level] = max(b.memtable, minTableSize)
	}
	opts.Experimental.ValueSeparationPolicy = func() pebble.ValueSeparationPolicy {
		return pebble.ValueSeparationPolicy{
			Enabled:               true,
			MinimumSize:           separateFrom,
			MaxBlobReferenceDepth: 10,
			RewriteMinimumAge:     time.Minute,
			TargetGarbageRatio:    0.2,
		}
	}
	return opts
}

// pebbleLog implements pebble.Logger.
type pebbleLog struct{ log zerolog.Logger }

func (l pebbleLog) Infof(format string, args ...any) { l.log.Debug().Msgf(format, args...) }

func (l pebbleLog) Errorf(format string, args ...any) { l.log.Error().Msgf(format, args...) }

// Fatalf panics: Pebble calls it where going on would damage the database.
func (l pebbleLog) Fatalf(format string, args ...any) {
	l.Errorf(format, args...)
	panic(fmt.Sprintf(format, args...))
}
